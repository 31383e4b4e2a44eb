"""The contract that every algorithm must meet."""

from jaxmo.testing.contract import CHECKS, check_algorithm

__all__ = ["CHECKS", "check_algorithm"]
