"""Scoring the fronts of one problem on equal terms."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jaxmo import indicators as ind
from jaxmo.core.checks import look_up
from jaxmo.core.problem import Problem
from jaxmo.indicators.exact_volume import host_volume
from jaxmo.indicators.normalization import Scale
from jaxmo.indicators.volume import exact_seconds
from jaxmo.kernels.compiling import Staged
from jaxmo.problems import coco
from jaxmo.problems.fronts import spread

REF = 1.1
_EXACT_SECONDS_A_FRONT = 0.1
_BLOCK_ROWS = 2**15
_MOST_ON_HOST, _LARGE = 15, 1e15  # objectives, and their values: no product of them overflows

# (fronts (runs, n, n_obj), their mask, the reference front (k, n_obj)) -> (runs,)
Score = Callable[[Any, Any, Any], Any]


class Indicator(NamedTuple):
    score: Score
    larger_is_better: bool = False


def _volumes(f: Any, mask: Any, _: Any) -> Any:
    """moocore scores most studies in less time than JAX would take to compile."""
    if not (1 < f.shape[-1] <= _MOST_ON_HOST and (abs(f) < _LARGE).all()):
        return ind.hypervolume(f, ref=REF, mask=mask, max_seconds=np.inf)
    ref = np.full(f.shape[-1], REF)
    return [host_volume(rows[kept], ref) for rows, kept in zip(f, mask, strict=True)]


@functools.partial(Staged, static=(0,), native=False)  # so that later processes find it compiled
def _to_reference(name: str, f: Any, mask: Any, reference: Any) -> Any:
    return getattr(ind, name)(f, reference, mask=mask)


def _against_reference(fn: Callable[..., Any]) -> Indicator:
    return Indicator(functools.partial(_to_reference, fn.__name__))


INDICATORS = {
    "hypervolume": Indicator(_volumes, True),
    **{
        fn.__name__: _against_reference(fn)
        for fn in (
            ind.igd,
            ind.igd_plus,
            ind.gd,
            ind.gd_plus,
            ind.m1_star,
            ind.averaged_hausdorff,
            ind.minimum_distance,
            ind.spread,
        )
    },
    "additive_epsilon": Indicator(
        lambda f, mask, reference: ind.additive_epsilon(f, reference, mask_a=mask)
    ),
    "spacing": Indicator(lambda f, mask, _: ind.spacing(f, mask=mask)),
    "r2": Indicator(lambda f, mask, _: ind.r2(f, ideal=0, mask=mask)),
    "onvg": Indicator(lambda f, mask, _: ind.onvg(f, mask=mask), True),
    "shortfall": Indicator(lambda f, mask, _: -coco.achieved(f, mask)),  # and the best known
}


def indicators_for(problems: Sequence[Problem], given: Sequence[str] | None) -> list[str]:
    """The names, checked, or the default ones."""
    unknown = next((problem for problem in problems if not coco.reference(problem)), None)
    if given is None:
        return ["shortfall"] * (unknown is None) + ["hypervolume", "igd_plus"]
    names = [given] if isinstance(given, str) else given
    names = [look_up("indicator", name, {n: n for n in INDICATORS}) for name in names]
    if not names:
        raise ValueError("a study needs at least one indicator")
    if "shortfall" in names and unknown is not None:
        raise ValueError(
            f"shortfall needs COCO's reference values, and {unknown.name} has none. They come with "
            f'the extra ".[coco]", for bbob_biobj of instances 1 to {coco.N_INSTANCES}, n_var in '
            f"{coco.SIZES}"
        )
    return names


@dataclasses.dataclass(frozen=True)
class Scoring:
    """How all fronts of a problem are scored. `reference` is in the user's units."""

    reference: np.ndarray
    is_true_front: bool
    scale: Scale
    is_exact: bool
    front_size: int | None
    best_volume: float | None  # COCO's

    @classmethod
    def of(
        cls,
        fronts: Sequence[np.ndarray],
        true_front: np.ndarray | None,
        n_obj: int,
        maximize: Any,
        front_size: int | None,
        known: coco.Reference | None = None,
    ) -> Self:
        reference = true_front
        if reference is None:
            reference = ind.merged_front([np.zeros((0, n_obj)), *fronts], maximize=maximize)
        scale = ind.shared_scale(reference, maximize=maximize)
        scale = Scale(ideal=np.array(known.ideal), nadir=np.array(known.nadir)) if known else scale
        if true_front is None and len(reference) > 1000:
            reference = spread(reference[np.lexsort(reference.T)], 1000)
        largest = min(max(map(len, fronts), default=0), front_size or np.inf)
        is_exact = exact_seconds(int(largest), n_obj) <= _EXACT_SECONDS_A_FRONT
        return cls(
            reference, true_front is not None, scale, is_exact, front_size, known and known.volume
        )

    def describe(self) -> dict[str, Any]:
        return {
            "reference": "true front" if self.is_true_front else "merged front",
            "reference_size": len(self.reference),
            "ideal": self.scale.ideal.tolist(),
            "nadir": self.scale.nadir.tolist(),
            "hypervolume": "exact" if self.is_exact else "estimated",
            "hypervolume_ref": REF,
        } | ({} if self.best_volume is None else {"coco_volume": self.best_volume})

    def normalised(self, f: np.ndarray) -> np.ndarray:
        return (f - self.scale.ideal) / (self.scale.nadir - self.scale.ideal)

    def thinned(self, f: np.ndarray) -> np.ndarray:
        """The extremes, then again and again the point farthest from those kept."""
        if self.front_size is None or len(f) <= self.front_size:
            return f
        sign = np.sign(self.scale.nadir - self.scale.ideal)
        finite = f[np.isfinite(f).all(1)] * sign
        return spread(finite[np.lexsort(finite.T)], min(self.front_size, len(finite))) * sign

    def score(self, name: str, fronts: Sequence[np.ndarray]) -> np.ndarray:
        """A named indicator on normalised objectives."""
        score = INDICATORS[name].score
        if name == "hypervolume" and not self.is_exact:
            score = _estimated_volume
        # NaN rows count as masked, and few sizes of reference mean few compiled programs.
        extra = [(0, _padded_size(len(self.reference)) - len(self.reference)), (0, 0)]

        def padded(f: Any, mask: Any, reference: Any) -> Any:
            return score(f, mask, np.pad(reference, extra, constant_values=np.nan))

        if name == "shortfall" and self.best_volume is None:
            raise ValueError("shortfall needs COCO's reference values, which this problem lacks")
        values = self.apply(padded, fronts, normalize=True)
        return values + (self.best_volume or 0) if name == "shortfall" else values

    def apply(self, score: Score, fronts: Sequence[np.ndarray], *, normalize: bool) -> np.ndarray:
        """In float64, in padded blocks of one shape. An empty front gets NaN."""
        values, n_obj = np.full(len(fronts), np.nan), self.reference.shape[1]
        scored = np.flatnonzero([len(f) > 0 for f in fronts])
        longest = min(max(map(len, fronts), default=0), self.front_size or np.inf)
        n_rows = _padded_size(int(longest))
        width = min(max(_BLOCK_ROWS // n_rows, 1), 64)
        reference = self.normalised(self.reference) if normalize else self.reference
        with jax.enable_x64(True):
            for start in range(0, len(scored), width):
                block = scored[start : start + width]
                f, mask = np.zeros((width, n_rows, n_obj)), np.zeros((width, n_rows), bool)
                for i, front in enumerate(self.thinned(fronts[run]) for run in block):
                    f[i, : len(front)], mask[i, : len(front)] = front, True
                out = np.asarray(score(self.normalised(f) if normalize else f, mask, reference))
                if out.shape != (width,):
                    raise ValueError(f"an indicator must give one value a front, not {out.shape}")
                values[block] = out[: len(block)]
        return values


def _padded_size(n: int) -> int:
    return next((size for size in (100, 200) if size >= n), -(-n // 1000) * 1000)


def _estimated_volume(f: Any, mask: Any, _: Any) -> Any:
    return ind.hypervolume_estimate(f, ref=REF, mask=mask).value
