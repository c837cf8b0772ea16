"""Road networks as they are published: GMNS, MATSim and OpenStreetMap."""
