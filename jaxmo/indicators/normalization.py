"""One scale and one reference front for several fronts that are to be compared."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmo.core.batching import as_points
from jaxmo.core.checks import is_traced, signs
from jaxmo.core.pytree import Pytree
from jaxmo.pareto.api import is_nondominated


class Scale(Pytree):
    """The best and the worst value, each `(n_obj,)`, of every objective on a front."""

    ideal: Any
    nadir: Any

    def apply(self, f: Any) -> Any:
        """Points `(..., n_obj)` with the ideal at 0 and the nadir at 1, so all are minimised."""
        xp = jnp if is_traced(f, self) else np
        ideal, nadir = (xp.broadcast_to(end, np.shape(f)) for end in (self.ideal, self.nadir))
        return (xp.asarray(f, float) - ideal) / (nadir - ideal)


def merged_front(fronts: Any, *, mask: Any = None, maximize: Any = False) -> np.ndarray:
    """The distinct non-dominated points `(k, n_obj)` of several fronts, as a NumPy array.

    The size of the answer depends on the values, so this does not run under `jit`.

    Args:
        fronts: an array `(..., n, n_obj)`, or a list of arrays.
        mask: to match.

    Examples:
        >>> mo.indicators.merged_front([np.array([[1, 3], [3, 3]]), np.array([[2, 1]])]).tolist()
        [[1.0, 3.0], [2.0, 1.0]]
    """
    import moocore

    if is_traced(fronts, mask):
        raise TypeError("merged_front cannot run under jit; use pareto.is_nondominated")
    f, valid = _pooled(fronts, mask, np)
    f = f[valid & np.isfinite(f).all(1)]
    if len(f) == 0:
        return f
    minimised = f * signs(maximize, f.shape[1])
    return f[moocore.is_nondominated(minimised) if f.shape[1] > 1 else [minimised.argmin()]]


def shared_scale(fronts: Any, *, mask: Any = None, maximize: Any = False) -> Scale:
    """The ideal and nadir of the merged front; the arguments are those of `merged_front`.

    An objective without a range gets a range of 1, and with no points at all its ideal is 0.

    Examples:
        >>> scale = mo.indicators.shared_scale([np.array([[1, 3], [9, 9]]), np.array([[2, 1]])])
        >>> scale.ideal.tolist(), scale.nadir.tolist()
        ([1.0, 1.0], [2.0, 3.0])
    """
    if is_traced(fronts, mask):
        xp: Any = jnp
        f, valid = _pooled(fronts, mask, jnp)
        valid &= jnp.isfinite(f).all(1)
        best: Any = is_nondominated(f, mask=valid, maximize=maximize)[:, None]
    else:
        xp, f, best = np, merged_front(fronts, mask=mask, maximize=maximize), True
    sign = signs(maximize, f.shape[1])
    f = xp.where(sign < 0, -f, f)
    low = xp.min(f, 0, initial=np.inf, where=best)
    high = xp.max(f, 0, initial=-np.inf, where=best)
    low = xp.where(low <= high, low, 0)
    beyond = low + xp.where(low + 1 > low, 1, abs(low))
    return Scale(ideal=low * sign, nadir=xp.where(low < high, high, beyond) * sign)


def _pooled(fronts: Any, mask: Any, xp: Any) -> tuple[Any, Any]:
    is_list = isinstance(fronts, list | tuple) and fronts and np.ndim(fronts[0]) >= 2
    masks = [mask] if not is_list else [None] * len(fronts) if mask is None else mask
    rows, flags = [], []
    for f, own in zip(fronts if is_list else [fronts], masks, strict=True):
        if hasattr(f, "mask") or np.ndim(f) < 2:
            as_points(f, own)  # raises, with the fix
        f = xp.asarray(f, float)
        rows.append(f.reshape(-1, f.shape[-1]))
        flags.append(xp.broadcast_to(True if own is None else xp.asarray(own, bool), f.shape[:-1]))
    if len({f.shape[1] for f in rows}) > 1:
        raise ValueError("the fronts differ in their number of objectives")
    return xp.concatenate(rows), xp.concatenate([flag.ravel() for flag in flags])
