"""A repair in Python, as a function that compiled steps can call."""

import contextlib
import itertools
import weakref
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxmo.core.mending import HostMending
from jaxmo.core.pytree import Pytree
from jaxmo.kernels.callbacks import call_back

_repairs: weakref.WeakValueDictionary[int, "HostRepair"] = weakref.WeakValueDictionary()
_tickets = itertools.count()


class HostRepair:
    """Its `handle` is a number, so all repairs share one program. It works while this lives."""

    def __init__(self, mending: HostMending) -> None:
        self.mending = mending
        _repairs[ticket := next(_tickets)] = self
        self.handle = _Handle(ticket=np.float64(ticket))


class _Handle(Pytree):
    ticket: Any

    def __call__(self, x: Array) -> Array:
        return call_back(_repaired, x.shape, x, self.ticket.astype(x.dtype))


def _repaired(x: np.ndarray, ticket: np.ndarray) -> np.ndarray:
    """NaN if it is not allowed. An error is left for the design that is handed out."""
    own = _repairs[int(ticket)]
    with jax.enable_x64(True), contextlib.suppress(Exception):
        return own.mending.if_allowed(x)
    return x
