"""What all operators share."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self, TypeVar

from jaxmo.core.pytree import Pytree
from jaxmo.core.settings import Settings
from jaxmo.kernels.random import Random

Call = TypeVar("Call", bound=Callable[..., Any])


def takes_a_stream(call: Call) -> Call:
    """Marks a `__call__` that begins with `Random.of(key)`, and so needs no key made for it."""
    vars(call)["takes_a_stream"] = True
    return call


class Operator(Settings):
    # An algorithm's flat settings that go by another name here.
    aliases: ClassVar[dict[str, str]] = {}

    def flat_names(self) -> set[str]:
        """The flat settings of an algorithm that it, or an operator within it, would take."""
        own = {field.name for field in dataclasses.fields(self)} - self._inner().keys()
        names = {flat for flat, name in self.aliases.items() if name in own}
        names |= own - set(self.aliases.values())
        return names.union(*(inner.flat_names() for inner in self._inner().values()))

    def nested_names(self, flat: str) -> Iterator[str]:
        """The dotted names of the settings within it that a flat one stands for."""
        if (own := self.aliases.get(flat, flat)) in vars(self):
            yield own
        for role, inner in self._inner().items():
            yield from (f"{role}.{name}" for name in inner.nested_names(flat))

    def with_flat(self, flat: dict[str, Any]) -> Self:
        """With those settings, which the algorithm has checked."""
        changes = {self.aliases.get(name, name): value for name, value in flat.items()}
        changes |= {name: inner.with_flat(flat) for name, inner in self._inner().items()}
        return Pytree.replace(self, **{k: v for k, v in changes.items() if k in vars(self)})

    def key_from(self, rng: Random) -> Any:
        """The first argument of a call: a JAX key, unless it `takes_a_stream`."""
        return rng if hasattr(type(self).__call__, "takes_a_stream") else rng.next_key()

    def _inner(self) -> dict[str, "Operator"]:
        return {name: value for name, value in vars(self).items() if isinstance(value, Operator)}
