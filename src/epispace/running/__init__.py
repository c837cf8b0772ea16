"""`simulate` and `sweep`: plan the jobs, spread their runs over workers, and label the results."""
