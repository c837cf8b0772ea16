"""Places that come with their shapes: GeoJSON, as a table with a centre and outline for each."""
