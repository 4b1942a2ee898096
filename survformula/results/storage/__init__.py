"""Model files. Their format is described in docs/storage.md, and is kept for good."""
