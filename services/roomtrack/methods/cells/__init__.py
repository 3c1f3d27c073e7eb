"""The default method: evidence joined cell by cell."""
