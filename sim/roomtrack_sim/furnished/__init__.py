"""The acoustics of a room with things in it, in four bands of frequency."""
