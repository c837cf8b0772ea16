"""The answers of `population`, `traffic` and `town`."""
