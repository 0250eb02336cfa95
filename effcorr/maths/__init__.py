"""The method as plain functions on arrays. Nothing here reads, writes or knows about configs."""
