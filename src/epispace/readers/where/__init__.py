"""`where`: an SQL condition, read as people mean it, and the rows for which it holds."""
