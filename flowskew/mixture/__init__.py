"""Arrays to mixtures. Nothing here knows of cytometry or of files."""
