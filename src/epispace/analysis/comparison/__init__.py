"""Whether a cheaper picture of who meets whom gives the same answer."""
