"""The service that tracks talkers across a room's arrays."""
