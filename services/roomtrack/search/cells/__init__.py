"""The default localiser: the arrays' evidence, joined cell by cell."""
