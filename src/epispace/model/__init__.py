"""What happens to an individual."""
