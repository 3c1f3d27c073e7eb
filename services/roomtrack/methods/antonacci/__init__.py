"""Antonacci et al. 2007: TRINICON delays and a swarm for each of two talkers."""
