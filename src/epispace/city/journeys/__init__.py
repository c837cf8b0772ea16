"""How each trip is made, when it really begins and ends, and the visits that result."""
