"""Cars in a cellular automaton, and the feedback of their times to their routes."""
