"""Variation of permutations, in time that is linear in their length."""

import jax.numpy as jnp
from jax import Array, lax

from jaxmo.core.settings import or_default
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import along_rows
from jaxmo.kernels.order import invert_rows, running_sum
from jaxmo.kernels.random import Random
from jaxmo.operators.discrete import two_places
from jaxmo.operators.operator import takes_a_stream
from jaxmo.operators.variation import _Bounded, _Crossover, _Mutation


def order_crossover(a: Array, b: Array, first: Array, last: Array) -> Array:
    """Int rows `(n, k)`: b from `first` to `last` `(n, 1)`, around it the rest in a's order."""
    in_b = along_rows(invert_rows(b), a)
    is_outside = (in_b < first) | (in_b > last)
    count = running_sum(is_outside.astype(jnp.int32).ravel(), a.size).reshape(a.shape)
    n_outside = a.shape[1] - (last - first + 1)
    number = count - 1 - (count[:, -1:] - n_outside)
    place = jnp.where(
        is_outside, jnp.where(number < first, number, number + last - first + 1), in_b
    )
    return along_rows(a, invert_rows(place))


def reversed_between(x: Array, first: Array, last: Array) -> Array:
    places = lax.broadcasted_iota(jnp.int32, x.shape, 1)
    return along_rows(
        x, jnp.where((first <= places) & (places <= last), first + last - places, places)
    )


def moved_between(x: Array, first: Array, last: Array, is_forward: Array) -> Array:
    """The item at one end of the stretch goes to the other."""
    places = lax.broadcasted_iota(jnp.int32, x.shape, 1)
    forward = jnp.where(places == last, first, places + 1)
    source = jnp.where(is_forward, forward, jnp.where(places == first, last, places - 1))
    return along_rows(x, jnp.where((first <= places) & (places <= last), source, places))


def swapped(x: Array, first: Array, last: Array) -> Array:
    places = lax.broadcasted_iota(jnp.int32, x.shape, 1)
    is_end = (places == first) | (places == last)
    return along_rows(x, jnp.where(is_end, first + last - places, places))


class OrderCrossover(_Crossover, _Bounded):
    """Order crossover (Davis, 1985): a stretch of one parent, and the rest in the other's order.

    Args:
        rate: the probability that a pair of parents is crossed.

    Examples:
        >>> space = mo.Space(variables=mo.Permutation(4))
        >>> parents = space.sample(jax.random.key(0), 6).reshape(2, 3, -1)
        >>> mo.operators.OrderCrossover()(jax.random.key(1), parents, space).shape
        (6, 4)
    """

    kinds = ("permutations",)

    @takes_a_stream
    def __call__(self, key: Array, parents: Array, space: Space) -> Array:
        rng, (_, n, k) = Random.of(key), parents.shape
        (first, last), is_crossed = two_places(rng, n, k), self.is_crossed(rng, n)
        cuts = (jnp.tile(cut, (2, 1)) for cut in (first, jnp.where(is_crossed, last, first - 1)))
        a, b = (rows.reshape(-1, k).astype(jnp.int32) for rows in (parents, parents[::-1]))
        return order_crossover(a, b, *cuts).astype(parents.dtype)


class Inversion(_Mutation):
    """Reverses a random stretch.

    Args:
        rate: the probability for a permutation; by default its share of all the variables.

    Examples:
        >>> space = mo.Space(variables=mo.Permutation(4))
        >>> parents = space.sample(jax.random.key(0), 3).reshape(1, 3, -1)
        >>> mo.operators.Inversion()(jax.random.key(1), parents, space).shape
        (3, 4)
    """

    kinds = ("permutations",)

    @takes_a_stream
    def __call__(self, key: Array, parents: Array, space: Space) -> Array:
        rng, (_, n, k) = Random.of(key), parents.shape
        first, last = two_places(rng, n, k)
        changes = rng.uniform((n, 1)) < or_default(self.rate, k / space.n_in_all)
        return reversed_between(parents[0], first, jnp.where(changes, last, first))


class Insertion(_Mutation):
    """Takes one item out and puts it in elsewhere. It suits schedules, as `Inversion` does tours.

    Args:
        rate: the probability for a permutation; by default its share of all the variables.

    Examples:
        >>> space = mo.Space(variables=mo.Permutation(4))
        >>> parents = space.sample(jax.random.key(0), 3).reshape(1, 3, -1)
        >>> mo.operators.Insertion()(jax.random.key(1), parents, space).shape
        (3, 4)
    """

    kinds = ("permutations",)

    @takes_a_stream
    def __call__(self, key: Array, parents: Array, space: Space) -> Array:
        rng, (_, n, k) = Random.of(key), parents.shape
        (first, last), (u, way) = two_places(rng, n, k), rng.uniform((2, n, 1))
        changes = u < or_default(self.rate, k / space.n_in_all)
        return moved_between(parents[0], first, jnp.where(changes, last, first), way < 0.5)
