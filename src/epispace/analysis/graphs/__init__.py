"""The contact network in a log: its measures, its constraints and its files."""
