"""The whole chain, from a census, a survey and roads to a town's tables."""
