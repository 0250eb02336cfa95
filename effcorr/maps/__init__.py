"""Maps in memory, and their readers. They lie below expressions, which look values up in them."""
