"""Evenly spread points on true fronts, computed in float64 on the host."""

from collections.abc import Callable

import numpy as np

from jaxmo.pareto.directions import lattice_size, most_divisions, simplex_lattice

_GREEDY_LIMIT = 3000


def dense_grid(n_points: int) -> np.ndarray:
    """A parameter in [0, 1], far finer than the points asked for."""
    return np.linspace(0, 1, max(400_001, 16 * n_points + 1))


def along_curve(f: np.ndarray, n_points: int) -> np.ndarray:
    """Points at equal arc length on the non-dominated parts of a dense curve `(k, 2)`."""
    f = f[np.lexsort((f[:, 1], f[:, 0]))]
    best_before = np.concatenate([[np.inf], np.minimum.accumulate(f[:-1, 1])])
    f = f[f[:, 1] < best_before]
    step = np.linalg.norm(np.diff(f, axis=0) / np.ptp(f, axis=0), axis=1)
    step[step > 0.002] = 0  # the jumps between separate pieces have no length
    length = np.concatenate([[0], np.cumsum(step)])
    at = np.searchsorted(length, np.linspace(0, length[-1], n_points))
    # Where the curve is too steep for its grid, push repeated picks on to the next row.
    order = np.arange(n_points)
    return f[np.minimum(np.maximum.accumulate(at - order), len(f) - n_points) + order]


def spread(candidates: np.ndarray, n_points: int) -> np.ndarray:
    """The extremes of `candidates`, then again and again the one farthest from those chosen.

    That is quadratic, so for many points the first candidates are taken: put evenly spread
    ones first.
    """
    extremes = list(dict.fromkeys([*candidates.argmax(0), *candidates.argmin(0)]))
    if n_points > _GREEDY_LIMIT:
        rest = np.setdiff1d(np.arange(n_points + len(extremes)), extremes)
        return candidates[np.concatenate([extremes, rest])[:n_points]]
    columns = (candidates / np.maximum(np.ptp(candidates, axis=0), 1e-300)).T.astype(
        np.float32, "C"
    )
    distance, chosen = np.full(len(candidates), np.inf, np.float32), []
    for i in range(n_points):
        is_corner = i < len(columns) and distance[candidates[:, i].argmax()] > 0
        pick = candidates[:, i].argmax() if is_corner else distance.argmax()
        chosen.append(pick)
        np.minimum(distance, ((columns - columns[:, pick, None]) ** 2).sum(0), out=distance)
    return candidates[chosen]


def n_candidates(n_points: int) -> int:
    return max(8 * n_points, 4000) if n_points <= _GREEDY_LIMIT else n_points + 1000


def quasi_random(n: int, dimensions: int) -> np.ndarray:
    """A fixed low-discrepancy sequence `(n, dimensions)` inside the unit cube."""
    from scipy.stats import qmc

    return qmc.Halton(dimensions, rng=0).random(n)


def simplex_candidates(n: int, n_obj: int) -> np.ndarray:
    """Points on the unit simplex: `n` uniform ones, then a lattice, which reaches the edges."""
    cuts = np.sort(quasi_random(n, n_obj - 1), axis=1)
    lattice = simplex_lattice(n_obj, max(most_divisions(n_obj, min(n, 20_000)), 1))
    return np.concatenate([np.diff(cuts, prepend=0, append=1), lattice])


def sphere_candidates(n: int, n_obj: int) -> np.ndarray:
    """The same for the unit sphere's positive part."""
    from scipy.special import erfinv

    f = np.concatenate([erfinv(quasi_random(n, n_obj)), simplex_candidates(n, n_obj)[n:]])
    return f / np.linalg.norm(f, axis=1, keepdims=True)


def simplex(n_points: int, n_obj: int) -> np.ndarray:
    """Points on the unit simplex: a lattice where one has that many points."""
    divisions = most_divisions(n_obj, n_points)
    if divisions and lattice_size(n_obj, divisions) == n_points:
        return simplex_lattice(n_obj, divisions)
    return spread(simplex_candidates(n_candidates(n_points), n_obj), n_points)


def sphere(n_points: int, n_obj: int) -> np.ndarray:
    """Points on the positive part of the unit sphere."""
    if n_obj == 2:
        t = np.linspace(0, 1, n_points)
        return np.sin(np.pi / 2 * np.stack([t, 1 - t], axis=1))
    return spread(sphere_candidates(n_candidates(n_points), n_obj), n_points)


def of_graph(f2: Callable[[np.ndarray], np.ndarray], low: float = 0) -> Callable[[int], np.ndarray]:
    """The front of the curve `(f1, f2(f1))` for f1 from `low` to 1."""

    def front(n_points: int) -> np.ndarray:
        f1 = low + (1 - low) * dense_grid(n_points) ** 2  # squared, for the root's steep start
        return along_curve(np.stack([f1, f2(f1)], axis=1), n_points)

    return front


def of_paths(
    fn: Callable, paths: Callable[[np.ndarray], list[list]], *, constrained: bool = False
) -> Callable[[int], np.ndarray]:
    """The front of a two-objective function whose optimal designs lie on a few curves.

    `paths(t)` lists each curve's variables for t in [0, 1]; `fn` takes designs as columns.
    """

    def front(n_points: int) -> np.ndarray:
        t = dense_grid(n_points)
        values = fn(np.hstack([np.broadcast_arrays(t, *path)[1:] for path in paths(t)]))
        f, g = values if constrained else (values, [0])
        return along_curve(np.transpose(f)[np.max(g, axis=0) <= np.full(len(f[0]), 1e-9)], n_points)

    return front


def of_grid(fn: Callable, n_var: int, reach: float) -> Callable[[int], np.ndarray]:
    """A front with no closed form: a grid on +-`reach`, refined around its non-dominated nodes."""

    def front(n_points: int) -> np.ndarray:
        import moocore

        def nodes(axis: np.ndarray) -> np.ndarray:
            return np.stack(np.meshgrid(*[axis] * n_var), axis=-1).reshape(-1, n_var)

        half = round(500_000 ** (1 / n_var) / 2)
        x, step = nodes(np.linspace(-reach, reach, 2 * half + 1)), reach / half
        rng, n = np.random.default_rng(0), n_candidates(n_points)
        for _ in range(10):
            x = rng.permutation(x[moocore.is_nondominated(np.transpose(fn(x.T)))])
            near = x[:n, None] + nodes(np.array([-1, 0, 1])) * (step := step / 2)
            x = np.vstack([x, near.reshape(-1, n_var).clip(-reach, reach)])
        f = np.transpose(fn(x.T))
        return spread(rng.permutation(f[moocore.is_nondominated(f)]), n_points)

    return front
