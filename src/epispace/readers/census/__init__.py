"""A census: its sample of households and people, and its totals by zone."""
