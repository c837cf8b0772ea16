"""Square tables of numbers, and the labels of their rows and columns, which are often ages."""
