"""Travel between patches as it is read or modelled: commuting, migration and dated transfers."""
