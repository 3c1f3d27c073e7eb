"""Measuring the arrays from speech: snapshots of one talker, their bearings, and poses."""
