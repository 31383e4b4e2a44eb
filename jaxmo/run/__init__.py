"""The driver, and batching over cores and devices."""
