"""Opens users' files: bytes become text, and text becomes a table or a tree that knows its lines."""
