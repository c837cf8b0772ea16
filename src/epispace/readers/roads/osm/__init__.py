"""Streets and buildings from OpenStreetMap."""
