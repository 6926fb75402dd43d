"""What can be done with a fit: tests, predictions, effects and their presentation."""
