"""An algorithm with code of the user's, as what its methods compute now."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.algorithm import Algorithm, Gradients, Outputs
from jaxmo.core.checks import float_dtype, signs
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.settings import every_setting
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.core.tracing import Computation, trace
from jaxmo.core.values import Values
from jaxmo.kernels.compiling import for_this_machine
from jaxmo.run.steps import Job, reals_for

_FLAGS = "takes_every_kind", "takes_any_order", "takes_any_number", "works_in_ask"


def is_built_in(algorithm: Algorithm) -> bool:
    """Then its code cannot have changed, and its class and sizes are enough to find its program."""
    values = [algorithm, *(value for _, value, *_ in every_setting(algorithm))]
    code = (value for value in values if isinstance(value, Pytree) or callable(value))
    return all(type(each).__module__.startswith("jaxmo.") for each in code)


class TracedAlgorithm(Algorithm):
    """Each method takes the numeric `settings` first, so that they stay free to change."""

    settings: dict[str, Any]
    methods: dict[str, Computation]
    takes_every_kind: bool = static()  # type: ignore[misc]
    takes_any_order: bool = static()  # type: ignore[misc]
    takes_any_number: bool = static()  # type: ignore[misc]
    works_in_ask: bool = static()  # type: ignore[misc]
    n_passes: int = static()  # type: ignore[misc]
    n_scratch: int = static()

    def __post_init__(self) -> None:
        """The algorithm itself has checked them."""

    @classmethod
    def of(cls, job: Job, like: Values | None) -> Self:
        """Of the job's algorithm. Without the shapes of a design's values, only `sample`."""
        algorithm = job.algorithm
        with for_this_machine():
            methods = _traced_methods(job, like)
        flags: Any = {name: bool(getattr(algorithm, name)) for name in _FLAGS}
        flags["n_passes"] = algorithm.n_passes
        settings, n_scratch = _numbers(algorithm), algorithm.scratch_values()
        return cls(settings=settings, methods=methods, n_scratch=n_scratch, **flags)

    def with_settings_of(self, algorithm: Algorithm) -> Self:
        return Pytree.replace(self, settings=_numbers(algorithm))

    def sample(self, key: Array, space: Space) -> Array:
        return self._call("sample", key, space)

    def init(self, key: Array, space: Space, first: Solutions) -> Any:
        return self._call("init", key, space, first)

    def ask(self, state: Any, progress: Array) -> tuple[Array, Any]:
        return self._call("ask", state, progress)

    def wants_gradients(self, state: Any) -> Array:
        return self._call("wants_gradients", state)

    def gradient_weights(self, state: Any, row: Array, outputs: Outputs) -> Array:
        return self._call("gradient_weights", state, row, outputs)

    def tell(self, state: Any, evaluated: Solutions, *gradients: Gradients) -> Any:
        return self._call("tell", state, evaluated, *gradients)

    def result(self, state: Any) -> tuple[Solutions, Solutions]:
        return self._call("result", state)

    def scratch_values(self) -> int:
        return self.n_scratch

    def _call(self, name: str, *args: Any) -> Any:
        return jax.tree.map(jnp.asarray, self.methods[name](self.settings, *args))


def _traced_methods(job: Job, like: Values | None) -> dict[str, Computation]:
    algorithm, space = job.algorithm, job.space
    if reals_for(job) is not None:
        space = jax.eval_shape(lambda space: reals_for(job.replace(space=space)).space, space)
    structure, names = jax.tree.structure(algorithm), list(_numbers(algorithm))
    may_change = not is_built_in(algorithm)
    key = jax.eval_shape(lambda: jax.random.key(0, impl="threefry2x32"))

    def traced(method: Callable[..., Any], *args: Any) -> Computation:
        def with_settings(settings: dict[str, Any], *args: Any) -> Any:
            return method(jax.tree.unflatten(structure, map(settings.get, names)), *args)

        return trace(with_settings, _numbers(algorithm), *args, may_change=may_change)

    def n_designs(method: str, x: Any) -> int:
        if jnp.ndim(x) != 2 or x.shape[1] != space.n_var or len(x) == 0:
            raise ValueError(
                f"{type(algorithm).__name__}.{method} must give designs of shape "
                f"(n, {space.n_var}) with n > 0, not {jnp.shape(x)}"
            )
        return len(x)

    sample = traced(lambda own, *args: own.sample(*args), key, space)
    n_first = n_designs("sample", sample.shapes)
    if like is None:
        return {"sample": sample}
    if algorithm.takes_any_number:
        n_first = job.n_to_evaluate(n_first) + job.n_known
    factors, dtypes = signs(job.labels.maximize, like.f.size), None

    def first_state(own: Algorithm, *args: Any) -> Any:
        state = own.in_units(factors).init(*args)
        return state if dtypes is None else jax.tree.map(_widened, state, dtypes)

    for _ in range(3):  # a first count or zero may be of a narrower type than a step makes of it
        init = traced(first_state, key, space, _rows(like, n_first, space))
        progress = jax.ShapeDtypeStruct((), float_dtype())
        ask = traced(lambda own, *args: own.ask(*args), init.shapes, progress)
        new = _rows(like, n_designs("ask", ask.shapes[0]), space)
        methods, told = {"sample": sample, "init": init, "ask": ask}, [new]
        if algorithm.takes_gradients:
            wanted = traced(lambda own, state: own.wants_gradients(state), ask.shapes[1])
            told.append(_gradients(algorithm, wanted.shapes, new))
            one = ask.shapes[1], np.int32(0), _outputs(like, ())
            weights = traced(lambda own, *args: own.gradient_weights(*args), *one)
            methods |= {"wants_gradients": wanted, "gradient_weights": weights}
        tell = traced(lambda own, *args: own.tell(*args), ask.shapes[1], *told)
        if _described(tell.shapes) == _described(init.shapes):
            result = traced(lambda own, state: own.result(state), init.shapes)
            return methods | {"tell": tell, "result": result}
        if len({jax.tree.structure(each.shapes) for each in (init, tell)}) == 1:
            dtypes = tell.shapes
    raise TypeError(
        f"a step of {type(algorithm).__name__} changes the structure, a shape or a dtype of its "
        f"state, in {float_dtype()}; take dtypes from the arrays that it is given"
    )


def _numbers(algorithm: Algorithm) -> dict[str, Any]:
    return {jax.tree_util.keystr(at): leaf for at, leaf in jax.tree.leaves_with_path(algorithm)}


def _rows(like: Values, n: int, space: Space) -> Solutions:
    def rows(*shape: int, dtype: Any = None) -> Any:
        return jax.ShapeDtypeStruct((n, *shape), dtype or float_dtype())

    return Solutions(
        x=rows(space.n_var),
        f=rows(like.f.size),
        g=rows(like.g.size),
        violation=rows(),
        mask=rows(dtype=np.bool_),
        aux=jax.tree.map(lambda leaf: rows(*leaf.shape, dtype=leaf.dtype), like.aux),
    )


def _outputs(like: Any, shape: tuple[int, ...]) -> Any:
    f, g = (jax.ShapeDtypeStruct((*shape, a.shape[-1]), float_dtype()) for a in (like.f, like.g))
    return Outputs._make([f, g, jax.ShapeDtypeStruct(g.shape, np.bool_)])


def _gradients(algorithm: Algorithm, wanted: Any, new: Any) -> Any:
    if jnp.ndim(wanted) != 1 or not 0 < len(wanted) <= len(new) or wanted.dtype != bool:
        raise ValueError(
            f"{type(algorithm).__name__}.wants_gradients must give one bool for each of the first "
            f"1 to {len(new)} designs, not {wanted}"
        )
    shape = len(wanted), algorithm.n_passes, new.x.shape[1]
    slopes: Any = jax.ShapeDtypeStruct(shape, float_dtype())
    return Gradients(slopes, _outputs(new, wanted.shape), wanted)


def _widened(leaf: Any, like: Any) -> Any:
    leaf = jnp.asarray(leaf)
    return (
        leaf.astype(like.dtype)
        if leaf.dtype != like.dtype and np.can_cast(leaf.dtype, like.dtype, "same_kind")
        else leaf
    )


def _described(state: Any) -> Any:
    return jax.tree.flatten(jax.tree.map(lambda leaf: f"{leaf.shape}{leaf.dtype}", state))
