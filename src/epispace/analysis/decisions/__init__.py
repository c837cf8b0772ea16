"""Which intervention strategy averts most cases, and at what cost."""
