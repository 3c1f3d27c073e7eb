"""The default method's half on the edge: audio to cells."""
