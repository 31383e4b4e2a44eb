"""What makes XLA fast. It knows nothing of optimisation."""
