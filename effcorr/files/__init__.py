"""Reading text as people save it, opening ROOT files, and writing files atomically."""
