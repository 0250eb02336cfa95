"""Efficiency maps, their readers, and the products of factors that give each track its efficiency."""
