"""Speed beside yardsticks, measured in one run. `make bench`, or `make bench ONLY=network`."""
