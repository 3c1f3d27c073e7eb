"""Finding set-up mistakes, for `roomtrack check`."""
