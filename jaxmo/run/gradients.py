"""Suiting an algorithm to a problem, and evaluating the gradients that it asks for."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.core.algorithm import Algorithm, Gradients, Outputs, Traits
from jaxmo.core.checks import signs
from jaxmo.core.derivative import Derivative
from jaxmo.core.objective import Objective
from jaxmo.core.problem import Problem
from jaxmo.core.pytree import signature
from jaxmo.core.values import Values
from jaxmo.kernels.arrays import concatenate, map_groups, select
from jaxmo.kernels.compiling import Staged
from jaxmo.kernels.forms import by_platform
from jaxmo.kernels.order import row_numbers
from jaxmo.run.steps import Job, blank, reals_for

_GROUP = 8  # designs that a CPU differentiates together, so that it can skip unwanted ones


def suited(
    algorithm: Algorithm, problem: Problem, objective: Objective | None
) -> tuple[Algorithm, Any]:
    """The algorithm as it runs on this problem, and the objective with all that it then needs."""
    derivative = None
    if objective is not None and algorithm.takes_gradients:
        derivative = objective.derivative or objective.differentiated(problem.space)
    if derivative is None:
        cause = "runs on the host" if problem.is_host else "has no derivative in JAX"
        algorithm = suited_without(algorithm, _traits(problem, None), f"{problem.name} {cause}")
    else:
        algorithm = algorithm.suited_to(_traits(problem, derivative))
    if objective is None:
        return algorithm, None
    return algorithm, objective.replace(
        derivative=derivative if algorithm.takes_gradients else None,
        shares_noise=objective.noisy and algorithm.shares_noise,
    )


def suited_without(algorithm: Algorithm, traits: Traits, cause: str) -> Algorithm:
    """Where for that cause there are no gradients."""
    if (algorithm := algorithm.suited_to(traits)).takes_gradients:
        raise TypeError(
            f"{type(algorithm).__name__} needs gradients, but {cause}; "
            "name another algorithm, or none"
        )
    return algorithm


def all_suited(
    algorithms: Sequence[Algorithm], problems: Sequence[Problem], objectives: Sequence[Any]
) -> tuple[list[Algorithm], list[Any]]:
    """The same for like-shaped ones. Each function is differentiated once."""
    found: dict[int, Any] = {}
    for problem, objective in zip(problems, objectives, strict=True):
        if (function := id(objective and objective.of_design)) not in found:
            found[function] = suited(algorithms[0], problem, objective)[1]
    if len({signature(each) for each in found.values()}) > 1:
        raise ValueError("these problems differ in their derivatives, so run them separately")
    objectives = [
        each and found[id(each.of_design)].replace(inputs=each.inputs) for each in objectives
    ]
    traits = _traits(problems[0], objectives[0] and objectives[0].derivative)
    return [algorithm.suited_to(traits) for algorithm in algorithms], objectives


def _traits(problem: Problem, derivative: Derivative | None) -> Traits:
    return Traits(
        space=problem.space,
        noisy=problem.noisy,
        gradient_cost=None if derivative is None or derivative.is_zero() else derivative.cost(1),
        has_equalities=problem.constraints.needs_projection(problem.space),
        in_any_order=bool(problem.host and problem.host.in_flight),
    )


@Staged
def differentiated(
    objective: Objective, job: Job, state: Any, x: Array, key: Array | None, wanted: Array
) -> Values:
    """Of the `wanted` `(k,)` among the first of the designs `(n, n_var)`. Other rows are NaN."""
    keys = jnp.broadcast_to(objective.keys(key, len(wanted)), (len(wanted), 2))

    def at_rows(rows: Array) -> tuple[Values, Array]:
        if objective.shares_noise:  # so that what depends on the key alone is computed once
            return jax.vmap(lambda i: _at_design(objective, job, state, i, x[i], keys[0]))(rows)
        return jax.vmap(lambda i: _at_design(objective, job, state, i, x[i], keys[i]))(rows)

    def in_groups(rows: Array) -> tuple[Values, Array]:
        def at_group(group: tuple[Array, Array]) -> tuple[Values, Array]:
            nothing = blank(jax.eval_shape(at_rows, group[0]))
            return lax.cond(group[1].any(), at_rows, lambda _: nothing, group[0])

        return map_groups(at_group, (rows, wanted), _GROUP)

    rows = jnp.where(wanted, row_numbers(wanted), wanted.argmax().astype(jnp.int32))
    values, slopes = by_platform(
        rows, cpu=in_groups if len(rows) > _GROUP else at_rows, gpu=at_rows
    )
    gradients = Gradients(
        jnp.where(wanted[:, None, None], slopes, 0), _outputs(job, values), wanted
    )
    values = select(wanted, values, blank(values)._replace(x=x[: len(wanted)]))
    rest = jax.tree.map(lambda a: jnp.zeros((len(x) - len(a), *a.shape[1:]), a.dtype), values)
    rest = blank(rest)._replace(x=x[len(wanted) :])
    return concatenate(values, rest)._replace(gradients=gradients)


def _at_design(
    objective: Objective, job: Job, state: Any, row: Array, x: Array, key: Array
) -> tuple[Values, Array]:
    assert objective.derivative is not None
    forward, backward = objective.derivative.forward, objective.derivative.backward
    inputs = jax.tree.map(jnp.asarray, objective.inputs)
    values, residuals = forward(objective.of_design.constants, inputs, x, key)
    weights = jnp.asarray(job.algorithm.gradient_weights(state, row, _outputs(job, values)), float)
    if weights.shape != (shape := (job.algorithm.n_passes, values.f.size + values.g.size)):
        raise ValueError(
            f"gradient_weights must give the shape {shape}, not {weights.shape}: "
            "a row for each of its n_passes, over the objectives and then the constraints"
        )
    factors = np.append(signs(job.labels.maximize, values.f.size), np.ones(values.g.size))
    slopes = jax.vmap(lambda w: backward(residuals, w * factors.astype(w.dtype)))(weights)
    slopes = jnp.where(job.space.is_real[None], slopes, 0)
    return values, slopes if (reals := reals_for(job)) is None else reals.slopes(x, slopes)


def _outputs(job: Job, values: Values) -> Outputs:
    factors = signs(job.labels.maximize, values.f.shape[-1]).astype(values.f.dtype)
    is_equality = jnp.broadcast_to(jnp.array(job.constraints.equality), values.g.shape)
    return Outputs(values.f * np.broadcast_to(factors, values.f.shape), values.g, is_equality)
