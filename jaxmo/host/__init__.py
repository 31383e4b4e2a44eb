"""Calling Python functions: pools of workers, timeouts, and the programs that a call starts."""
