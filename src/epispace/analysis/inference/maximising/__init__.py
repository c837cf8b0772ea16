"""The maximum of a likelihood that is estimated or exact, and its profiles."""
