"""A JAX problem's function as a run sees it: traced, with all that it reads."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.checks import float_dtype
from jaxmo.core.derivative import Derivative
from jaxmo.core.indices import not_taken_for_values
from jaxmo.core.pytree import Pytree, signature, static
from jaxmo.core.tracing import Computation, trace
from jaxmo.core.values import Values, split_aux, split_values
from jaxmo.kernels.compiling import Staged, for_this_machine

_UNTRACEABLE = (
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
)


class Objective(Pytree):
    """`of_design(inputs, x, key)` repairs and evaluates one design; the key is two words."""

    of_design: Computation
    inputs: dict[str, Any]
    derivative: Derivative | None = None  # only for an algorithm that takes gradients
    noisy: bool = static()
    repairs: bool = static()
    shares_noise: bool = static(False)

    @classmethod
    def of(cls, problem: Any, like: "Objective | None" = None) -> "Objective":
        """`like` is that of a problem with the same function and shapes, traced just before."""
        space = problem.space
        inputs = {"args": problem.checked_args(), "lower": space.lower, "upper": space.upper}
        if like is not None:
            return like.replace(inputs=inputs)

        def of_design(inputs: dict[str, Any], x: Array, key: Array) -> Values:
            own = space.replace(lower=inputs["lower"], upper=inputs["upper"])
            args = () if inputs["args"] is None else (inputs["args"],)
            if repair := problem.bound_repair(*args):
                x = own.clip(own.flatten(repair(own.unflatten(x))).astype(float))
            keys = (jax.random.wrap_key_data(key, impl="threefry2x32"),) if problem.noisy else ()
            out = problem.fn(own.unflatten(x), *args, *keys)
            out, aux = split_aux(out) if problem.has_aux else (out, None)
            f, g = split_values(out, problem.constrained, jnp)
            return Values(x, f, g, jax.tree.map(jnp.asarray, aux))

        x = jax.ShapeDtypeStruct((space.n_var,), float_dtype())
        try:
            with for_this_machine(), not_taken_for_values(space):
                computation = trace(of_design, inputs, x, np.zeros(2, np.uint32))
        except _UNTRACEABLE as error:
            raise TypeError(
                f"JAX cannot trace {problem.name}: it calls NumPy or math, or branches on a value. "
                "Write it with jax.numpy and jnp.where, or use Problem.from_host"
            ) from error
        return cls(
            of_design=computation, inputs=inputs, noisy=problem.noisy, repairs=bool(problem.repair)
        )

    @property
    def shapes(self) -> Values:
        """Of one design."""
        return self.of_design.shapes

    def differentiated(self, space: Any) -> Derivative | None:
        return Derivative.of(self.of_design, self.inputs, ~space.integer)

    def keys(self, key: Array | None, n: int) -> Any:
        """Their words `(n, 2)` for so many designs, or `(2,)` if all get the same."""
        if not self.noisy:
            return np.zeros(2, np.uint32)
        assert key is not None
        return jax.random.key_data(key if self.shares_noise else jax.random.split(key, n))

    def on_keys(self, x: Array, keys: Any) -> Values:
        inputs = jax.tree.map(jnp.asarray, self.inputs)
        return jax.vmap(self.of_design, (None, 0, 0 if keys.ndim > 1 else None))(inputs, x, keys)

    def __call__(self, x: Array, key: Array | None = None) -> Values:
        """Of designs `(n, n_var)`."""
        return self.on_keys(x, self.keys(key, len(x)))


class RepairOf(Pytree):
    """Its repair alone: the compiler drops the rest."""

    objective: Objective

    def __call__(self, x: Array) -> Array:
        return self.objective(x, jax.random.key(0, impl="threefry2x32")).x


class Objectives:
    """Traces each function once, for the many problems of one call of jaxmo's."""

    def __init__(self) -> None:
        self._traced: dict[Any, Objective] = {}

    def of(self, problem: Any) -> Objective | None:
        if problem.is_host:
            return None
        flags = problem.noisy, problem.constrained, problem.has_aux
        kind = problem.function, problem.repair, flags, signature((problem.space, problem.args))
        like = self._traced.get(kind)
        objective = problem.objective(like)
        self._traced.setdefault(kind, objective)
        return objective


@Staged
def evaluate(objective: Objective, x: Array, key: Array | None) -> Values:
    return objective(x, key)
