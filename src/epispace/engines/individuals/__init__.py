"""Exact, event-driven engines that hold each person's state.

People meet along links (networks and contact logs), in rooms (visits) or on a lattice.
"""
