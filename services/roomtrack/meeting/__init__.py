"""After the fact: who spoke when, smoothed paths, and each voice on its own."""
