"""Which of the inputs that are not known well decide the outcome."""
