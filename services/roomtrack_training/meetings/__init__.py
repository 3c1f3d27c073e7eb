"""Fitting the models of `diarise` and `separate`."""
