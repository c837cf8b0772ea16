"""The contact network in a log or a town: its measures, its constraints and its files."""
