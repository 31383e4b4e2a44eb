"""The `jaxmo` command."""

from jaxmo.cli.main import main

__all__ = ["main"]
