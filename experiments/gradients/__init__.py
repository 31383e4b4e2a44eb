"""The default on many variables, beside gradient methods and large-scale evolution."""
