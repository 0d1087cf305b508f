"""Array-only helpers. Nothing here knows of MNE."""
