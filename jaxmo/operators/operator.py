"""What all operators share."""

import dataclasses
from typing import Any, ClassVar, Self

from jaxmo.core.pytree import Pytree
from jaxmo.core.settings import Settings
from jaxmo.kernels.random import Random


class Operator(Settings):
    # An algorithm's flat settings that go by another name here.
    aliases: ClassVar[dict[str, str]] = {}

    def flat_names(self) -> set[str]:
        """The flat settings of an algorithm that it, or an operator within it, would take."""
        own = {field.name for field in dataclasses.fields(self)} - self._inner().keys()
        names = {flat for flat, name in self.aliases.items() if name in own}
        names |= own - set(self.aliases.values())
        return names.union(*(inner.flat_names() for inner in self._inner().values()))

    def with_flat(self, flat: dict[str, Any]) -> Self:
        """With those settings, which the algorithm has checked."""
        changes = {self.aliases.get(name, name): value for name, value in flat.items()}
        changes |= {name: inner.with_flat(flat) for name, inner in self._inner().items()}
        return Pytree.replace(self, **{k: v for k, v in changes.items() if k in vars(self)})

    def key_from(self, rng: Random) -> Any:
        """A JAX key. The built-in operators draw from `rng` itself, which saves making one."""
        return rng if type(self).__module__.startswith("jaxmo.") else rng.next_key()

    def _inner(self) -> dict[str, "Operator"]:
        return {name: value for name, value in vars(self).items() if isinstance(value, Operator)}
