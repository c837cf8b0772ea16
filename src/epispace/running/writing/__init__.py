"""A scenario as files that give the same runs, whatever of it was made in memory."""
