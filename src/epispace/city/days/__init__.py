"""What everybody means to do in a day: purposes, times and modes, but no places yet."""
