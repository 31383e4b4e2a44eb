"""The experiments behind the default algorithm."""
