"""Selection, crossover, mutation and particle flight."""
