"""Results, finished pieces of work and output folders on disk, and their format's version."""
