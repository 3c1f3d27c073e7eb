"""Following two talkers by the delays of demixing filters (Antonacci et al. 2007)."""
