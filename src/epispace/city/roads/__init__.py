"""Roads and bus lines as arrays, and made-up ones where none are given."""
