"""Parameters from a table of counts."""
