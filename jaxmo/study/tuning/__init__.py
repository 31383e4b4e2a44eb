"""Tuning an algorithm's settings by iterated racing."""
