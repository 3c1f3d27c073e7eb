"""An experiment's results as CSV, as a table of text and as a web page."""
