"""Groups as they are read: their sizes, their contact matrices, and their shares of each patch."""
