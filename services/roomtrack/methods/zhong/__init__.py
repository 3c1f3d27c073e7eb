"""Zhong and Hopgood 2015: DUET-GCC delays and a random finite set particle filter."""
