"""The particle swarms."""
