"""Track and direction files, summaries and pictures."""
