"""The likelihood of counts at any values: by a particle filter, or from the equations."""
