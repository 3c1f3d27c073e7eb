"""Following the detected talkers, and knowing them again."""
