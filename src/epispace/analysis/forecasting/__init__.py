"""What the counts will be, and how well the same forecast would have done before."""
