"""A column of values over times or dates, as a model's inputs are."""
