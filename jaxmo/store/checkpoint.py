"""Checkpoints: one npz file with a JSON header, the run's state and its result so far."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.aux import AuxTable
from jaxmo.core.digest import from_plain, is_key, to_plain
from jaxmo.core.labels import Labels
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions
from jaxmo.store import fingerprint
from jaxmo.store.files import pack, unpack, write_bytes
from jaxmo.store.fingerprint import Parts
from jaxmo.store.functions import warn_of_edit

FORMAT, VERSION = "jaxmo checkpoint", 2
_SETTINGS = "algorithm or its settings"
_ADDED = (".memory.spent",)  # version 1 lacks these, which every step sets anew

# (its name, the stored array, the shape and dtype wanted) -> the array in today's terms
Migration = Callable[[str, np.ndarray, Any], np.ndarray]


def save(path: Any, header: dict[str, Any], arrays: dict[str, Any], result: Result | None) -> None:
    """`arrays` is a pytree, whose leaves are stored under their dotted paths."""
    header = header | {"versions": fingerprint.versions()}
    if result is not None:
        header["labels"] = dataclasses.asdict(result.front.labels)
        result = result.replace(state=None, history=None)
    leaves = jax.tree.leaves_with_path(arrays | {"result": result})
    flat = {_name(at): np.asarray(to_plain(leaf)) for at, leaf in leaves}
    write_bytes(path, pack(FORMAT, VERSION, header, flat))


def stored_settings(header: dict[str, Any]) -> Any:
    return header["parts"].get(fingerprint.SETTINGS, header["parts"].get(_SETTINGS))


def require_same_run(
    path: Any, header: dict[str, Any], parts: Parts, algorithm: Algorithm, accept_changes: bool
) -> None:
    stored = header["parts"] | {fingerprint.SETTINGS: stored_settings(header)}
    changed = fingerprint.changes(stored, parts, algorithm)
    only_code = set(changed) <= fingerprint.CODE_PARTS
    if changed and not (only_code and accept_changes):
        offer = ", or continue from it with accept_changes=True" if only_code else ""
        if fingerprint.FUNCTION in changed and fingerprint.HOST in parts:
            offer += ". With a version=, edits of a host function are allowed"
        what = ", ".join(changed).replace(fingerprint.SETTINGS, _SETTINGS, 1)
        raise ValueError(
            f"{path} belongs to another run{fingerprint.upgrade_note(header['versions'])}; what "
            f"differs: {what}. It is left as it is: name another file{offer}"
        )
    if fingerprint.is_edited(stored, parts) and not accept_changes:
        warn_of_edit(str(path))


def restore(
    path: Any,
    arrays: dict[str, np.ndarray],
    prefix: str,
    like: Any,
    migrate: Migration | None = None,
) -> Any:
    """What is stored under `prefix`, structured as `like`. Renamed arrays keep their order."""
    leaves, structure = jax.tree.flatten_with_path({prefix: like})
    names = [_name(at) for at, _ in leaves]
    spare = (name for name in arrays if name.startswith(f"{prefix}.") and name not in names)

    def leaf(name: str, like: Any) -> Any:
        if name.endswith(_ADDED) and name not in arrays:
            return jnp.zeros(like.shape, like.dtype)
        stored = arrays.get(name if name in arrays else next(spare, ""))
        stored = migrate(name, stored, like) if migrate and stored is not None else stored
        if stored is not None and not is_key(like) and stored.dtype.kind == like.dtype.kind:
            stored = stored.astype(np.promote_types(stored.dtype, like.dtype))
            value = jnp.asarray(stored)
            if (value.shape, value.dtype) == (like.shape, stored.dtype):
                return value
        elif stored is not None and is_key(like) and stored.shape[:-1] == like.shape:
            return from_plain(jnp.asarray(stored), like)
        raise ValueError(
            f"{path} cannot be continued, as its {name} does not fit this run; "
            "load_checkpoint reads its front, which can start a new run as evaluated="
        )

    return jax.tree.unflatten(structure, map(leaf, names, (like for _, like in leaves)))[prefix]


def load_checkpoint(path: Any) -> Result:
    """The result so far of any checkpoint, without its problem or algorithm.

    Args:
        path: the file.

    Examples:
        >>> _ = mo.optimize(mo.problems.get("zdt1"), key=0, max_evals=2000, checkpoint="run.npz")
        >>> int(mo.load_checkpoint("run.npz").n_evals)
        2000
    """
    header, arrays = read(path)
    if "labels" not in header:
        raise ValueError(f"{path} was saved before any design was evaluated")
    labels = Labels.from_json(header["labels"])

    def solutions(name: str) -> Solutions:
        fields = ("x", "f", "g", "violation", "mask")
        own = f"result.{name}.aux"
        aux = {key[len(own) + 1 :]: a for key, a in arrays.items() if key.startswith(own)}
        rows = {key: arrays[f"result.{name}.{key}"] for key in fields}
        return Solutions(labels=labels, aux=aux.get("", aux or None), **rows)

    counts = {key: arrays[f"result.{key}"] for key in ("n_evals", "n_failed", "stop_code")}
    result = Result(front=solutions("front"), population=solutions("population"), **counts)
    return AuxTable(header["aux"]).attached(result) if "aux" in header else result


def read(path: Any) -> tuple[dict, dict]:
    return unpack(Path(path).read_bytes(), FORMAT, VERSION, str(path))


def _name(at: Any) -> str:
    return jax.tree_util.keystr(at, simple=True, separator=".")
