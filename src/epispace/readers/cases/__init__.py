"""Case counts as agencies publish them: long or wide tables and line lists, by date or by week."""
