"""Text, tables and raw samples as people save them, and safe writing."""
