"""The XML of MATSim, and its plans and events as visits."""
