"""What a run is asked to do, and where it stands."""

from typing import Any, Self

import numpy as np
from jax import Array

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.encoding import AsDeclared, AsReals
from jaxmo.core.labels import PLAIN, Labels
from jaxmo.core.problem import Problem
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.result import History
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.core.values import Constraints
from jaxmo.operators.equality import Projection
from jaxmo.run.history import Recorder
from jaxmo.run.stopping import Stop, Watch


class Plan(Pytree):
    """The options of a run, checked."""

    x0: Any = None
    known: Solutions | None = None  # designs that come with their values, best first
    stop: Stop | None = None
    recorder: Recorder | None = static(None)
    keep_best: int | None = static(None)


class Job(Pytree):
    """All that the steps of a run need, which is all but the function."""

    space: Space
    algorithm: Algorithm
    constraints: Constraints = Constraints()
    plan: Plan = Plan()
    labels: Labels = static(PLAIN)
    has_tickets: bool = static(False)  # for a host function's other outputs

    @classmethod
    def of(cls, problem: Problem, algorithm: Algorithm, plan: Plan = Plan()) -> Self:  # noqa: B008
        given: Any = {name: getattr(problem, name) for name in ("space", "constraints", "labels")}
        has_tickets = problem.is_host and problem.has_aux
        return cls(algorithm=algorithm, plan=plan, has_tickets=has_tickets, **given)


class Run(Pytree):
    """An algorithm's state with what the driver keeps beside it."""

    state: Any
    key: Array
    n_evals: Array
    n_failed: Array
    stop_code: Array
    best: Solutions | None = None  # the best-so-far archive
    history: History | None = None
    n_recorded: Array | None = None
    watch: Watch | None = None
    projection: Projection | None = None


def view_of(space: Space, algorithm: Algorithm) -> AsDeclared:
    """How the algorithm sees the space."""
    if algorithm.takes_every_kind:
        return AsDeclared(space, by_kind=True)
    if orders := space.columns("permutations"):
        raise ValueError(
            f"{type(algorithm).__name__} searches real numbers, and cannot take the permutation at "
            f"{space.layout.describe(orders[0][0])}; use NSGA2 or another evolutionary algorithm"
        )
    return (AsReals if np.any(space.n_choices) or space.is_log.any() else AsDeclared)(space)
