"""Who meets whom. This folder has what all spaces share; the spaces are in its two below."""
