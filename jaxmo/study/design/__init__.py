"""What a study runs: variants, and the cells that they make."""
