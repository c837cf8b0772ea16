"""The bundled scenarios, and the code that makes their data."""
