"""Calling Python functions: workers, timeouts, retries, and replaying a log."""
