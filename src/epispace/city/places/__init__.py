"""The places of a town, and who goes to which."""
