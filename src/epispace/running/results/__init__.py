"""From the engines' arrays to outcomes, quantile bands and the Dataset that users get."""
