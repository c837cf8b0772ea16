"""The quickest way, by car, on foot or by transit, at a given time of day."""
