"""Finding sources in the arrays' evidence."""
