"""What the commands print: tables of results, comparisons of them, and the formula of the correction."""
