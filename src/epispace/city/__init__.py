"""Makes a town's people, places and visits. It gives tables, and knows no disease."""
