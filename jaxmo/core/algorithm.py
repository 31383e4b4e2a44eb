"""The algorithm protocol."""

from typing import Any, ClassVar, Self

import numpy as np
from jax import Array

from jaxmo.core.settings import Settings
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space


class Algorithm(Settings):
    """An optimiser: settings, and pure methods over a state pytree.

    It sees the search space and the values, never the function, and always minimises. Declare
    sizes with `static`; other fields are numbers that can be swept or vmapped without compiling.
    It sees every variable as a real, unless the class sets `takes_every_kind = True`.
    With `takes_any_order = True` it may be asked again before it is told, and told any designs,
    beside masked rows; `in_flight` and `AskTell.ask(n)` need that.

    Examples:
        >>> class Sampler(mo.Algorithm):
        ...     pop_size: int = mo.static(10)
        ...     def init(self, key, space, first):
        ...         return key, space, first
        ...     def ask(self, state, progress):
        ...         key, draw = jax.random.split(state[0])
        ...         return self.sample(draw, state[1]), (key, *state[1:])
        ...     def tell(self, state, evaluated):
        ...         return *state[:2], evaluated
        ...     def result(self, state):
        ...         return state[2], state[2]
        >>> int(mo.optimize(mo.problems.get("schaffer"), Sampler(), key=0, max_evals=30).n_evals)
        30
    """

    takes_every_kind: ClassVar[bool] = False
    takes_any_order: ClassVar[bool] = False
    # `init` gets every starting design, and the last step is cut to the budget.
    takes_any_number: ClassVar[bool] = False
    works_in_ask: ClassVar[bool] = False  # so that its other methods need no optimising
    takes_repair: ClassVar[bool] = False  # `ask` gets it as a third argument, if there is one
    only_carries_designs: ClassVar[bool] = False  # but for `ask`, which changes none that it holds
    covers_the_front: ClassVar[bool] = True  # and not only a preferred part
    usual_evals: ClassVar[int] = 6_030  # the budget of the contract suite

    def sample(self, key: Array, space: Space) -> Array:
        """The first designs `(n, n_var)`: by default `pop_size` uniform ones.

        Args:
            key: a JAX key.
            space: the variables.
        """
        return space.sample(key, self.pop_size)  # type: ignore[attr-defined]

    def init(self, key: Array, space: Space, first: Solutions) -> Any:
        """The state after the first designs have been evaluated.

        Args:
            key: a JAX key.
            space: the variables.
            first: the first designs with their values.
        """
        raise NotImplementedError(f"{type(self).__name__} must define init(key, space, first)")

    def ask(self, state: Any, progress: Array) -> tuple[Array, Any]:
        """The next designs `(k, n_var)`, for a fixed k, and the new state.

        Args:
            state: the algorithm's state.
            progress: the fraction of the budget spent.
        """
        raise NotImplementedError(f"{type(self).__name__} must define ask(state, progress)")

    def tell(self, state: Any, evaluated: Solutions) -> Any:
        """The state after the designs of the last `ask` have been evaluated.

        Args:
            state: the algorithm's state.
            evaluated: those designs with their values.
        """
        raise NotImplementedError(f"{type(self).__name__} must define tell(state, evaluated)")

    def result(self, state: Any) -> tuple[Solutions, Solutions]:
        """The front and the population.

        Args:
            state: the algorithm's state.
        """
        raise NotImplementedError(f"{type(self).__name__} must define result(state)")

    def expect(self, state: Any, running: Any) -> Any:
        """The state for an `ask` while some designs await their values. It runs outside `jit`.

        Args:
            state: the algorithm's state.
            running: those designs `(k, n_var)`, the latest first.
        """
        return state

    def in_units(self, factors: np.ndarray) -> Self:
        """With any settings that are objective values multiplied. `init` is called on this copy.

        Args:
            factors: `(n_obj,)`; in a run, -1 for each maximised objective and else 1.
        """
        return self

    def scratch_values(self) -> int:
        """How many numbers a step holds beyond its state, where that is more than linear."""
        return 0

    def _require_suitable(self, space: Space) -> None:
        if not self.takes_every_kind and (orders := space.columns("permutations")):
            raise ValueError(
                f"{type(self).__name__} searches real numbers, and cannot take the permutation at "
                f"{space.describe(orders[0][0])}; use NSGA2 or another evolutionary algorithm"
            )
