"""An algorithm's settings by name and value, so that stored work outlives a new one."""

import ast
import dataclasses
import itertools
import keyword
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxmo import algorithms
from jaxmo.core.algorithm import Algorithm
from jaxmo.core.digest import digest
from jaxmo.core.pytree import Pytree, is_static
from jaxmo.core.settings import every_setting

CLASS = "the algorithm"
_MAX_GUESSES = 2**14


class _Setting(NamedTuple):
    name: str
    value: str
    is_default: bool


def described(algorithm: Algorithm, *, with_defaults: bool = True) -> dict[str, str]:
    """Nested settings have dotted names. A function among them shows in the code's fingerprint."""
    chosen = (s for s in sorted(_settings(algorithm)) if with_defaults or not s.is_default)
    return {CLASS: type(algorithm).__name__} | {s.name: s.value for s in chosen}


def changed(
    stored: dict[str, str] | str, algorithm: Algorithm, names: Collection[str] | None = None
) -> list[str] | None:
    """The settings that differ, or None. One that `stored` lacks is forgiven at its default.

    Version 1 stored one hash, which cannot say which differ; a study also listed their `names`.
    """
    if isinstance(stored, str):
        return None if _had_this_hash(stored, algorithm, names) else []
    now, chosen = described(algorithm), described(algorithm, with_defaults=False)
    return [name for name in stored | chosen if stored.get(name) != now.get(name)] or None


def rebuilt(stored: dict[str, str] | str) -> Algorithm | None:
    """The built-in algorithm that was `described` so, unless it had an array or a user's part."""

    def value(text: str) -> Any:
        is_operator = text.isidentifier() and not keyword.iskeyword(text)
        return text if is_operator else ast.literal_eval(text)

    if isinstance(stored, str):
        return None
    try:
        given = {name: value(text) for name, text in stored.items() if name != CLASS}
        return algorithms.get(stored[CLASS], **given)
    except (ValueError, TypeError, SyntaxError):
        return None


def _settings(algorithm: Algorithm) -> Iterator[_Setting]:
    for name, value, default, _ in every_setting(algorithm):
        yield _Setting(name, _text(value), _text(value) == _text(default))


def _text(value: Any) -> str:
    if isinstance(value, bool | str | None):
        return repr(value)
    if isinstance(value, int | float):
        return repr(float(value))
    if isinstance(value, list | tuple):
        return digest(list(map(_text, value)))
    if hasattr(value, "shape"):
        return _text(np.asarray(value).tolist())
    return (
        "a function" if callable(value) and not isinstance(value, Pytree) else type(value).__name__
    )


def _had_this_hash(stored: str, algorithm: Algorithm, names: Collection[str] | None) -> bool:
    """Whether it is the hash of these settings, less some that are at their defaults."""
    chosen = {s.name.partition(".")[0] for s in _settings(algorithm) if not s.is_default}
    optional = [f.name for f in dataclasses.fields(algorithm) if f.name not in chosen]
    guesses: Any = (
        new for n in range(len(optional) + 1) for new in itertools.combinations(optional, n)
    )
    if names is not None:
        guesses = [[name for name in optional if name not in names]]
    tried = itertools.islice(guesses, _MAX_GUESSES)
    return any(_version_1_hash(algorithm, new) == stored for new in tried)


def _version_1_hash(algorithm: Algorithm, without: Collection[str]) -> str:
    values = {name: value for name, value in vars(algorithm).items() if name not in without}
    texts = (f"{k}={v!r}" for k, v in values.items() if isinstance(v, str | int | float | None))
    numbers = (f.name for f in dataclasses.fields(algorithm) if not is_static(f))
    leaves = [algorithm._leaf(name) for name in numbers if name in values]
    return digest([type(algorithm).__name__, *sorted(texts), leaves])
