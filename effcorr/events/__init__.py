"""Event files. Every layout ends as the same Chunk of flat columns and offsets."""
