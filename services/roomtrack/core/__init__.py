"""What every other package builds on: errors, limits, settings and messages."""
