"""A chunk: the results of a few runs, as one npz file.

Arrays with one entry a run: `cell` (an index into the header's `keys`), `seed`, `n_evals`,
`n_failed` and `size`, the rows of its front. The fronts' rows follow one another in `x`, `f`, `g`
and `violation`. A history adds `history_n_evals`, `history_size` and `history_f` likewise.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from jaxmo.core.result import Result
from jaxmo.store.files import pack, unpack

FORMAT, VERSION = "jaxmo study chunk", 1
FRONT_FIELDS = ("x", "f", "g", "violation")


def feasible_front(result: Result) -> tuple[Any, Any]:
    """What a study records during a run."""
    return result.front.f, result.front.mask


def encode(
    keys: np.ndarray, seeds: Any, runs: Result, seconds: float, about: dict[str, Any]
) -> bytes:
    names, cell = np.unique(keys, return_inverse=True)
    mask = runs.front.mask
    arrays = {"cell": cell, "seed": np.asarray(seeds, np.int64), "size": mask.sum(1)}
    arrays |= {"n_evals": runs.n_evals, "n_failed": runs.n_failed}
    arrays |= {name: _marked_rows(getattr(runs.front, name), mask) for name in FRONT_FIELDS}
    if runs.history is not None:
        f, mask = runs.history.values
        arrays |= {
            "history_n_evals": runs.history.n_evals,
            "history_size": mask.sum(2),
            "history_f": _marked_rows(f, mask),
        }
    return pack(
        FORMAT, VERSION, {"keys": names.tolist(), "seconds": seconds, "made_with": about}, arrays
    )


def _marked_rows(values: Any, mask: Any) -> np.ndarray:
    """`values[mask]`, several times as fast."""
    return values.reshape(mask.size, *values.shape[mask.ndim :]).take(np.flatnonzero(mask), 0)


def decode(
    data: bytes, name: str, skip: Collection[str] = ()
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    return unpack(data, FORMAT, VERSION, name, skip)


def split(rows: np.ndarray, sizes: np.ndarray) -> list[np.ndarray]:
    """The rows of each front."""
    ends = np.cumsum(sizes).tolist()
    return [rows[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def encode_imported(key: str, fronts: Sequence[np.ndarray]) -> bytes:
    """Objectives alone, as seeds 0, 1 and so on."""
    f, zeros = np.vstack(fronts), np.zeros(len(fronts), int)
    arrays = {
        "cell": zeros,
        "seed": np.arange(len(fronts)),
        "size": np.array([len(one) for one in fronts]),
    }
    arrays |= {
        "n_evals": zeros,
        "n_failed": zeros,
        "x": f[:, :0],
        "f": f,
        "g": f[:, :0],
        "violation": np.zeros(len(f)),
    }
    return pack(FORMAT, VERSION, {"keys": [key], "made_with": {"imported": True}}, arrays)
