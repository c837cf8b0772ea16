"""Model, space and options as one value; it and its results to and from disk."""
