"""The default where there are gradients, many variables or noise."""
