"""Small linear systems. A call to LAPACK would split a step's one native kernel into hundreds."""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from jaxmo.kernels.native import at
from jaxmo.kernels.order import row_numbers


def solve_for_ones(matrix: Array) -> Array:
    """The `(k,)` that `matrix` `(k, k)` turns into ones: Gauss-Jordan with partial pivoting."""
    rows = row_numbers(matrix)[:, None]

    def eliminate(i: Array, system: Array) -> Array:
        i = jnp.int32(i)
        pivot = lax.argmax(jnp.where(rows[:, 0] >= i, abs(at(system.T, i)), -1), 0, jnp.int32)
        row = at(system, pivot)
        row, system = (
            (row / at(row, i))[None],
            jnp.where(rows == pivot, at(system, i)[None], system),
        )
        return jnp.where(rows == i, row, system - at(system.T, i)[:, None] * row)

    system = jnp.pad(matrix, ((0, 0), (0, 1)), constant_values=1)
    return lax.fori_loop(0, len(matrix), eliminate, system, unroll=len(matrix) <= 3)[:, -1]


def shortest_solution(matrix: Array, target: Array) -> Array:
    """The shortest `(d,)` that `matrix` `(k, d)` turns into `target` `(k,)`, by Gram-Schmidt.

    A row that the earlier ones all but span is left out.
    """

    def meet(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        solution, rest = carry
        row, new = at(matrix, i), at(rest, i)
        square = (new**2).sum()
        inverse = jnp.where(square > 1e-8 * (row**2).sum(), 1 / square, 0)
        solution += (at(target, i) - (row * solution).sum()) * inverse * new
        return solution, rest - (rest * new[None]).sum(1, keepdims=True) * inverse * new[None]

    return lax.fori_loop(0, len(matrix), meet, (jnp.zeros_like(matrix[0]), matrix))[0]


def least_squares(matrix: Array, targets: Array) -> Array:
    """The shortest `(d, k)` that brings `matrix` `(n, d)` nearest to `targets` `(n, k)`.

    By normal equations with a small ridge, which a GPU solves for a whole batch at once; it would
    call an SVD once for each run. A second pass takes out what the ridge has left.
    """
    is_wide = matrix.shape[0] < matrix.shape[1]
    gram = matrix @ matrix.T if is_wide else matrix.T @ matrix
    info = jnp.finfo(gram.dtype)
    ridge = 10 * info.eps * jnp.trace(gram) + info.tiny**0.5
    factor = jnp.linalg.cholesky(gram + ridge * jnp.eye(len(gram), dtype=gram.dtype)), True

    def solved(rest: Array) -> Array:
        return matrix.T @ cho_solve(factor, rest) if is_wide else cho_solve(factor, matrix.T @ rest)

    first = solved(targets)
    return first + solved(targets - matrix @ first)
