"""A JAX function's derivative, traced as two passes so that weights can follow from its values."""

import contextlib
import functools
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.pytree import Pytree, static
from jaxmo.core.tracing import Computation, trace
from jaxmo.core.values import Values
from jaxmo.kernels.compiling import for_this_machine
from jaxmo.kernels.sealing import flow_of

EVALS_A_REVERSE_PASS, EVALS_A_TANGENT = 3, 2


class Derivative(Pytree):
    """Of one design. A `Computation` leaves custom derivative rules out, and these hold them.

    Attributes:
        forward: from `(constants, inputs, x, key)` to the values and what `backward` needs.
        backward: from that and weights `(n_obj + n_con,)` to their sum's gradient `(n_var,)`.
        n_tangents: in forward mode, the variables that each take a pass; else 0.
    """

    forward: Computation
    backward: Computation
    n_tangents: int = static()

    @classmethod
    def of(cls, function: Computation, inputs: Any, is_real: np.ndarray) -> Self | None:
        """In reverse mode if that is defined, else in forward mode; None if neither is."""
        given = function.constants, inputs, function.shapes.x, np.zeros(2, np.uint32)
        n_outputs = function.shapes.f.size + function.shapes.g.size
        weights = jax.ShapeDtypeStruct((n_outputs,), function.shapes.f.dtype)
        columns = np.flatnonzero(is_real)
        for passes in (_Reverse(function), _Forward(function, columns)):
            # JAX has no one error for a missing rule, and a custom rule may raise anything.
            with contextlib.suppress(Exception), for_this_machine():
                forward = trace(passes.forward, *given, may_change=False)
                backward = trace(passes.backward, forward.shapes[1], weights, may_change=False)
                if forward.operations.callbacks or backward.operations.callbacks:
                    _require_batchable(forward, given)
                    _require_batchable(backward, (forward.shapes[1], weights))
                n_tangents = len(columns) if isinstance(passes, _Forward) else 0
                return cls(forward=forward, backward=backward, n_tangents=n_tangents)
        return None

    def cost(self, n_passes: int) -> int:
        """The evaluations for so many gradients at one design, beside that of its value."""
        return EVALS_A_TANGENT * self.n_tangents or EVALS_A_REVERSE_PASS * n_passes

    def is_zero(self) -> bool:
        """Whether it is so by construction, as behind `stop_gradient` or `argmax`."""
        jaxpr = self.backward.operations.jaxpr
        flow, weights = flow_of(jaxpr), len(jaxpr.invars) - 1
        return weights not in flow.read and weights not in flow.handed_through

    def fingerprint(self) -> str:
        return self.forward.fingerprint() + self.backward.fingerprint()


def _require_batchable(computation: Computation, args: Any) -> None:
    """A callback in a custom rule need not be."""
    pair = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct((2, *np.shape(a)), jax.typeof(a).dtype), args[-2:]
    )
    jax.eval_shape(jax.vmap(functools.partial(computation, *args[:-2])), *pair)


class _Reverse:
    def __init__(self, function: Computation) -> None:
        self._function = function

    def outputs(self, constants: Any, inputs: Any, x: Array, key: Array) -> tuple[Array, Values]:
        values = self._function.replace(constants=constants)(inputs, x, key)
        return jnp.concatenate([values.f, values.g]), values

    def forward(self, constants: Any, inputs: Any, x: Array, key: Array) -> tuple[Values, Any]:
        _, pull_back, values = jax.vjp(
            lambda x: self.outputs(constants, inputs, x, key), x, has_aux=True
        )
        residuals, self._structure = jax.tree.flatten(pull_back)
        return values, residuals

    def backward(self, residuals: Any, weights: Array) -> Array:
        return jax.tree.unflatten(self._structure, residuals)(weights)[0]


class _Forward(_Reverse):
    def __init__(self, function: Computation, columns: np.ndarray) -> None:
        self._function, self._columns = function, columns

    def forward(self, constants: Any, inputs: Any, x: Array, key: Array) -> tuple[Values, Any]:
        def of_reals(reals: Array) -> tuple[Array, Values]:
            return self.outputs(constants, inputs, x.at[self._columns].set(reals), key)

        jacobian, values = jax.jacfwd(of_reals, has_aux=True)(x[self._columns])
        return values, jacobian

    def backward(self, residuals: Any, weights: Array) -> Array:
        slopes = (weights[:, None] * residuals).sum(0)
        return jnp.zeros(self._function.shapes.x.shape).at[self._columns].set(slopes)
