"""The two marks by which XLA's CPU compiler is steered, and scalar loops that rely on them.

Neither mark is documented. A compiler that ignored them would give the same results, slowly;
tests/kernels/test_marks.py fails when that happens.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from jaxmo.kernels.forms import by_platform, within

_NOT_INLINED = {"inlineable": "false"}
_ONE_KERNEL = _NOT_INLINED | {"xla_cpu_small_call": "true"}

# XLA refuses to put a scatter, a sort or a library call into such a kernel, so it may hold only
# what is known to be none of these. Float reductions go to a library from this many values up.
_LIBRARY_SIZE = 4096
_SMALL = 2**18  # values in an array, from which several cores pay
_REDUCTIONS = frozenset(
    """argmax argmin cummax cummin cumprod cumsum reduce reduce_and reduce_max reduce_min reduce_or
    reduce_prod reduce_sum""".split()  # noqa: SIM905
)
_PLAIN = _REDUCTIONS | frozenset(
    """abs acos add add_any and asin atan atan2 bitcast_convert_type broadcast_in_dim cbrt ceil
    clamp closed_call clz concatenate cond convert_element_type copy cos cosh custom_jvp_call
    custom_vmap_call div dynamic_slice dynamic_update_slice eq erf erf_inv exp exp2 expm1 floor
    gather ge gt integer_pow iota is_finite jit le log log1p logistic lt max min mul ne neg not
    or optimization_barrier pad population_count pow random_bits random_fold_in random_seed
    random_split random_unwrap random_wrap rem reshape rev round rsqrt scan select_n shift_left
    shift_right_arithmetic shift_right_logical sign sin sinh slice split sqrt square squeeze
    stack stop_gradient sub tan tanh tile transpose unstack while xla_metadata_value xor""".split()  # noqa: SIM905
)
_WHOLE = ("bool", "int16", "int32", "int64", "uint16", "uint32", "uint64", "key<fry>")
_DTYPES = frozenset((*_WHOLE, "float32", "float64"))
_name = functools.cache(str)  # of a dtype, which NumPy is slow to spell


def native(fn: Callable[..., Any], is_sealed: bool = False) -> Callable[..., Any]:
    """`fn` of pytrees of arrays, compiled for a CPU as one function if XLA can do that.

    The runtime otherwise dispatches every operation of a loop's body by itself, at some 100 ns.
    Under `vmap` the calls take turns. On a GPU every function is left as it is.

    One that `is_sealed` stays a call where it cannot be a kernel, or where its arrays are worth
    several cores. So XLA compiles it apart from its caller, and it rounds alike in every program.
    """
    plain, max_size = jax.jit(within("cpu", fn)), _SMALL if is_sealed else math.inf

    # XLA aborts on a kernel with an argument that nothing reads. The inner call reads them all,
    # and the barrier keeps XLA from copying those that are constants into the kernel.
    # It also fails on a lone result that it has planned to split among cores, so a spare one is
    # returned, and tied to each of the others lest it be dropped as unused.
    with_spare = jax.jit(functools.wraps(fn)(lambda *args: (plain(*args), lax.full((), 0, "i"))))
    kernel = _marking(jax.jit(_marking(with_spare, _NOT_INLINED)), _ONE_KERNEL)

    def call(*args: Any) -> Any:
        program, leaves = plain.trace(*args).jaxpr, jax.tree.leaves(args)
        structure: Any = jax.tree.structure(args)
        captures = len(program.in_avals) > len(leaves) or any(
            isinstance(value, jax.core.Tracer) for value in program.consts
        )
        if captures:
            return plain(*args)
        if not all(_fits(eqn, max_size) for eqn in _equations(program.jaxpr)):
            apart = _marking(plain, _NOT_INLINED)
            return apart(*lax.optimization_barrier(args)) if is_sealed else plain(*args)

        @jax.custom_batching.sequential_vmap  # batched, an indexed write would become a scatter
        def marked(*leaves: Array) -> Any:
            out, spare = kernel(*structure.unflatten(lax.optimization_barrier(leaves)))
            return jax.tree.map(lambda leaf: lax.optimization_barrier((leaf, spare))[0], out)

        if not any(jax.dtypes.issubdtype(a.dtype, np.floating) for a in program.in_avals):
            return marked(*leaves)
        differentiable = jax.custom_jvp(marked)
        differentiable.defjvp(functools.partial(jax.jvp, lambda *a: plain(*structure.unflatten(a))))
        return differentiable(*leaves)

    return functools.wraps(fn)(lambda *args: by_platform(*args, cpu=call, gpu=fn))


def in_turn_on_cpu(fn: Callable[..., Any]) -> Callable[..., Any]:
    """Under `vmap` a CPU makes the calls in turn, so that each keeps its branches and its bits."""
    in_turn = jax.custom_batching.sequential_vmap(lambda *args: within("cpu", fn)(*args))
    return lambda *args: by_platform(*args, cpu=in_turn, gpu=fn)


def _marking(jitted: Callable[..., Any], mark: dict[str, str]) -> Callable[..., Any]:
    """Marks the call through its results; as a context, the mark would spread to all within."""

    def call(*args: Any) -> Any:
        handed_through = set(map(id, jax.tree.leaves(args)))
        return jax.tree.map(
            lambda out: out if id(out) in handed_through else set_xla_metadata(out, **mark),
            jitted(*args),
        )

    call.__name__ = jitted.__name__
    return call


def _equations(jaxpr: Any) -> Iterator[Any]:
    """Every operation of a traced program, at any depth."""
    seen: set[int] = set()
    waiting = [jaxpr]
    while waiting:
        for eqn in waiting.pop().eqns:
            yield eqn
            values = (v if isinstance(v, tuple) else (v,) for v in eqn.params.values())
            inner = {id(each): each for group in values for each in group if hasattr(each, "eqns")}
            waiting += [inner[key] for key in inner.keys() - seen]
            seen.update(inner)


def _fits(eqn: Any, max_size: float) -> bool:
    if eqn.primitive.name not in _PLAIN and not _is_matrix_times_vector(eqn):
        return False
    if eqn.primitive.name == "stack" and len(eqn.invars) > 64:  # it would compile twice as long
        return False
    if eqn.primitive.name in _REDUCTIONS:
        operand = eqn.invars[0].aval
        if operand.size >= _LIBRARY_SIZE and _name(operand.dtype) not in _WHOLE:
            return False
    return all(_name(v.aval.dtype) in _DTYPES and v.aval.size <= max_size for v in eqn.outvars)


def _is_matrix_times_vector(eqn: Any) -> bool:
    """The one product that XLA never hands to a library."""
    if eqn.primitive.name != "dot_general":
        return False
    kinds = [(v.aval.ndim, _name(v.aval.dtype)) for v in eqn.invars]
    is_plain = any(kinds == [(2, dtype), (1, dtype)] for dtype in ("float32", "float64"))
    return is_plain and eqn.params["dimension_numbers"] == (((1,), (0,)), ((), ()))


def materialize(tree: Any) -> Any:
    """The same values, which XLA must store instead of computing them again in each reader.

    The CPU compiler fuses a producer into every consumer, even into the inner loop of a pairwise
    kernel, and drops `lax.optimization_barrier` before it does. It cannot see through this call.
    """

    def through_call(tree: Any) -> Any:
        with set_xla_metadata(**_NOT_INLINED):
            return _identity(tree)

    def wherever_it_runs(tree: Any) -> Any:  # a GPU's forms are also tested on CPUs
        return lax.platform_dependent(tree, cpu=through_call, default=lambda tree: tree)

    return by_platform(tree, cpu=through_call, gpu=wherever_it_runs)


@jax.jit
def _identity(tree: Any) -> Any:
    return tree


def at(array: Array, i: Any) -> Array:
    """`array[i]` in a native loop. The index is not negative, and is clipped to the last row."""
    return lax.dynamic_index_in_dim(array, _unsigned(i), keepdims=False)


def put(array: Array, i: Any, value: Any) -> Array:
    """`array` with row `i` replaced.

    In a native loop that happens in place, provided that whatever the turn reads of the old array
    leads up to this write. Otherwise XLA copies the array at every turn.
    """
    return lax.dynamic_update_index_in_dim(array, value, _unsigned(i), 0)


def repeat(n: Any, body: Callable[[Array, Any], Any], carry: Any) -> Any:
    """`fori_loop` from 0, on an int32 counter. It traces faster, and has no reverse derivative."""
    start: Any = np.int32(0), carry
    return lax.while_loop(
        lambda state: lax.lt(state[0], n if isinstance(n, Array) else np.int32(n)),
        lambda state: (lax.add(state[0], np.int32(1)), body(*state)),
        start,
    )[1]


def _unsigned(i: Any) -> Any:
    """Such an index is clipped by one instruction instead of four."""
    return lax.convert_element_type(i, np.uint32) if isinstance(i, Array) else np.uint32(i)
