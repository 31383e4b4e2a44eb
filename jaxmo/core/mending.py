"""From a proposed design to the one that is evaluated: the user's `repair`, and their `requires`.

Allowed designs are sampled once, as anchors. One that is not allowed is drawn towards its nearest.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.core.checks import is_traced
from jaxmo.core.designs import as_rows
from jaxmo.core.labels import PLAIN
from jaxmo.core.space import Space
from jaxmo.core.tracing import Computation
from jaxmo.core.values import requirement_values
from jaxmo.kernels.compiling import Staged

_N_ANCHORS, _N_HALVINGS = 64, 7
_HOST_TRIES, _JAX_TRIES, _AT_ONCE, _MOST_NUMBERS = 20_000, 2**18, 1024, 2**27
_FAR = 0.5  # from so far outside, a design goes well inside, or samples would line the edge


class HostMending:
    """With functions in Python, each of one design. It is called on rows `(k, n_var)`."""

    def __init__(self, space: Space, repair: Any, requires: Any) -> None:
        self._space, self._repair, self._requires = space, repair, requires
        self._anchors: list[np.ndarray] = []

    @classmethod
    def of(cls, space: Space, repair: Any, requires: Any) -> "HostMending | None":
        return None if repair is None and requires is None else cls(space, repair, requires)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        mended = self.if_allowed(x)
        for i in np.flatnonzero(np.isnan(mended[:, 0])):
            mended[i] = self._drawn_in(x[i])
        return mended

    def if_allowed(self, x: np.ndarray) -> np.ndarray:
        """After their repair. Those that are not allowed are NaN."""
        space = self._space
        if self._repair is not None:
            rows = [space.flatten(self._repair(space.unflatten(row.copy()))) for row in x]
            inside = np.clip(np.reshape(rows, x.shape), space.lower, space.upper)
            x = space.settled(as_rows(inside, space, PLAIN, "what repair returned"))
        if self._requires is None:
            return np.array(x)
        values = (requirement_values(self._requires(space.unflatten(row.copy())), np) for row in x)
        return np.where(np.reshape([(each <= 0).all() for each in values], (-1, 1)), x, np.nan)

    def require_any_allowed(self) -> None:
        """Samples the anchors, once."""
        rng, space, found = np.random.default_rng(0), self._space, self._anchors
        n_tries = _n_tries(_HOST_TRIES, space) if self._requires and not found else 0
        for _ in range(n_tries // _N_ANCHORS):
            x = self.if_allowed(space.at(rng.random((_N_ANCHORS, space.n_var))))
            found += list(x[~np.isnan(x[:, 0])])
            if len(found) >= _N_ANCHORS:
                break
        if n_tries and not found:
            raise _leaves_nothing(n_tries)

    def _drawn_in(self, x: np.ndarray) -> np.ndarray:
        self.require_any_allowed()
        best = anchor = _nearest(self._space, np.array(self._anchors), x, np)
        share = 0.0
        for turn in range(_N_HALVINGS + 1):
            tried = _next_share(share, turn, np)
            mended = self.if_allowed(_between(self._space, anchor, x, tried, np)[None])[0]
            if not np.isnan(mended[0]):
                best, share = mended, tried
        return best


def drawn_in(space: Space, check: Callable[[Array], Any], anchors: Array, x: Array) -> Array:
    """One design, in JAX. `check` gives it after its repair, and whether that is allowed."""
    mended, is_allowed = check(x)
    x = lax.stop_gradient(x)
    anchor = _nearest(space, anchors, x, jnp)

    def halved(turn: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        tried = _next_share(so_far[1], turn.astype(float), jnp)
        design, is_inside = check(_between(space, anchor, x, tried, jnp))
        return jnp.where(is_inside, design, so_far[0]), jnp.where(is_inside, tried, so_far[1])

    best = lax.fori_loop(0, _N_HALVINGS + 1, halved, (anchor, jnp.zeros(())))[0]
    return jnp.where(is_allowed, mended, best)


def anchors_of(space: Space, check: Computation, inputs: Any) -> Any:
    """`(k, n_var)`. None at all is refused; under `jit` they are then NaN, and designs fail."""
    anchors = _sampled(space.nameless(), check, inputs, cheaply=True)
    if not is_traced(anchors) and np.isnan(anchors).any():
        raise _leaves_nothing(_n_tries(_JAX_TRIES, space))
    return anchors


@functools.partial(Staged, native=False)
def _sampled(space: Space, check: Computation, inputs: Any) -> Array:
    n = _n_tries(_JAX_TRIES, space)
    at_once = min(_AT_ONCE, n // 8)

    def with_more(so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        key = jax.random.fold_in(jax.random.key(0, impl="threefry2x32"), so_far[0])
        x, is_allowed = jax.vmap(check, (None, 0))(inputs, space.sample(key, at_once))
        pool = jnp.vstack([so_far[1], jnp.where(is_allowed[:, None], x, jnp.nan)])
        return so_far[0] + at_once, pool[jnp.argsort(jnp.isnan(pool[:, 0]))[:_N_ANCHORS]]

    start = jnp.int32(0), jnp.full((_N_ANCHORS, space.n_var), jnp.nan, float)
    found = lax.while_loop(lambda c: (c[0] < n) & jnp.isnan(c[1][-1, 0]), with_more, start)[1]
    return jnp.where(jnp.isnan(found), found[:1], found)


def _n_tries(most: int, space: Space) -> int:
    return max(min(most, _MOST_NUMBERS // space.n_var), _N_ANCHORS)


def _leaves_nothing(n_tries: int) -> ValueError:
    return ValueError(
        f"requires allows none of {n_tries:,} random designs. All its values must be at most 0. "
        "Narrow the bounds; or state a sum or a count as a Simplex or a Subset; or give repair="
    )


def _nearest(space: Space, anchors: Any, x: Any, xp: Any) -> Any:
    span = xp.asarray(space.upper - space.lower if space.centre is None else space.scale)
    gaps = (anchors - x[None]) / xp.where(span > 0, span, 1)[None]
    gaps = xp.where(space.n_choices[None] > 0, abs(xp.sign(gaps)), gaps**2)
    return anchors[gaps.sum(1).argmin()]


def _next_share(share: Any, turn: Any, xp: Any) -> Any:
    """Of the way from the anchor: by bisection, and at last back from the edge if that is far."""
    return xp.where(
        turn < _N_HALVINGS, share + 0.5 ** (turn + 1), xp.where(share < _FAR, share / 2, share)
    )


def _between(space: Space, anchor: Any, x: Any, share: Any, xp: Any) -> Any:
    """Numbers go that share of the way, and of the other variables that share goes all of it."""
    turns, is_number = np.arange(space.n_var), np.zeros(space.n_var, bool)
    for part, own in space.parts():
        is_number[own] = part.family == "numbers"
        turns[own] = turns[own] if part.is_elementwise else own.start
    goes = xp.asarray((turns * 0.618034 + 0.5) % 1, float) < share
    mixed = xp.where(is_number, anchor + share * (x - anchor), xp.where(goes, x, anchor))
    return space.settled(xp.where(space.integer, xp.round(mixed), mixed)[None])[0]
