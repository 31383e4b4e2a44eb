"""A JAX problem's function as a run sees it: traced, with all that it reads."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core import mending
from jaxmo.core.checks import float_dtype
from jaxmo.core.derivative import Derivative
from jaxmo.core.indices import not_taken_for_values
from jaxmo.core.pytree import Pytree, signature, static
from jaxmo.core.tracing import Computation, trace
from jaxmo.core.values import Values, requirement_values, split_aux, split_values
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
        if like is not None and problem.requires is None:
            return like.replace(inputs=inputs)
        has_shares = any(part.needs_settling and part.is_smooth for part, _ in space.parts())

        def checked(inputs: dict[str, Any], x: Array) -> tuple[Array, Any]:
            own, args = _unpacked(space, inputs)
            repair, requires = problem.rules(*args)
            if repair:
                x = own.clip(own.flatten(repair(own.unflatten(x))).astype(float))
            if repair or has_shares:  # so that gradients know that shares keep their sum
                x = own.settled(x[None])[0]
            values = (
                requirement_values(requires(own.unflatten(x)), jnp) if requires else np.zeros(0)
            )
            return x, (values <= 0).all()

        def of_design(inputs: dict[str, Any], x: Array, key: Array) -> Values:
            (own, args), check = _unpacked(space, inputs), functools.partial(checked, inputs)
            x = (
                mending.drawn_in(own, check, inputs["anchors"], x)
                if problem.requires
                else check(x)[0]
            )
            keys = (jax.random.wrap_key_data(key, impl="threefry2x32"),) if problem.noisy else ()
            out = problem.fn(own.unflatten(x), *args, *keys)
            out, aux = split_aux(out) if problem.has_aux else (out, None)
            f, g = split_values(out, problem.constrained, jnp)
            return Values(x, f, g, jax.tree.map(jnp.asarray, aux))

        x = jax.ShapeDtypeStruct((space.n_var,), float_dtype())
        try:
            if problem.requires:
                with for_this_machine(), not_taken_for_values(space):
                    check = trace(checked, inputs, x)
                inputs["anchors"] = mending.anchors_of(space, check, dict(inputs))
            with for_this_machine(), not_taken_for_values(space):
                computation = trace(of_design, inputs, x, np.zeros(2, np.uint32))
        except _UNTRACEABLE as error:
            raise TypeError(
                f"JAX cannot trace {problem.name}: it calls NumPy or math, or branches on a value. "
                "Write it with jax.numpy and jnp.where, or use Problem.from_host"
            ) from error
        repairs = bool(problem.repair or problem.requires or has_shares)
        return cls(of_design=computation, inputs=inputs, noisy=problem.noisy, repairs=repairs)

    @property
    def shapes(self) -> Values:
        """Of one design."""
        return self.of_design.shapes

    def differentiated(self, space: Any) -> Derivative | None:
        return Derivative.of(self.of_design, self.inputs, space.is_real)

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


def _unpacked(space: Any, inputs: dict[str, Any]) -> tuple[Any, tuple[Any, ...]]:
    """The space with those bounds, and any `args`."""
    own = space.replace(lower=inputs["lower"], upper=inputs["upper"])
    return own, () if inputs["args"] is None else (inputs["args"],)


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
        kind = (
            problem.function,
            problem.repair,
            problem.requires,
            flags,
            signature((problem.space, problem.args)),
        )
        like = self._traced.get(kind)
        objective = problem.objective(like)
        self._traced.setdefault(kind, objective)
        return objective


@Staged
def evaluate(objective: Objective, x: Array, key: Array | None) -> Values:
    return objective(x, key)
