"""What makes XLA fast. It knows nothing of optimisation, and no other package names an XLA trick."""
