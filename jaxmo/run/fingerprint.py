"""Fingerprints, by which stored work is matched to the code and the numbers that made it."""

import functools
import inspect
import re
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmo._version import __version__
from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import float_dtype, signs
from jaxmo.core.digest import digest
from jaxmo.core.host import HostFunction
from jaxmo.core.labels import PLAIN
from jaxmo.core.problem import ByIdentity, Problem
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.core.values import Constraints
from jaxmo.kernels.forms import forms_for
from jaxmo.run import steps
from jaxmo.run.loop import Plan
from jaxmo.store import settings
from jaxmo.store.functions import identity_of, with_host_options
from jaxmo.store.identity import Identity, identify

FUNCTION, ALGORITHM_CODE, RECORD = "objective function", "algorithm's code", "record"
SETTINGS = "settings"
# The identity of a host function, which gives way to a version that the user has declared.
HOST, VERSIONED_HOST = "host function", "versioned host function"
# Upgrading JAX or jaxmo can change these, and a user may choose to continue all the same.
CODE_PARTS = frozenset({FUNCTION, ALGORITHM_CODE, RECORD})

Parts = dict[str, Any]


class Function(NamedTuple):
    """`pinned` runs the function that `parts` describe, and not an older trace of it."""

    parts: Parts
    pinned: ByIdentity
    is_certain: bool


def of_program(fn: Callable[..., Any], *args: Any) -> str:
    """A hash of the StableHLO, which unlike a jaxpr's text holds the captured arrays."""
    return digest(_lowered(fn, *args))


def of_function(problem: Problem, accept_changes: bool) -> Function:
    """The objective function, looked at afresh so that a changed global shows."""
    host = problem.fn
    if isinstance(host, HostFunction):
        identity = identity_of(problem)
        parts = {
            FUNCTION: digest([str(host.version), host.n_obj, host.n_con]),
            HOST if host.version is None else VERSIONED_HOST: identity.digest,
        }
        options = {
            "identity": identity.digest,
            "accept_changes": accept_changes or host.accept_changes,
        }
        return Function(parts, with_host_options(problem, **options).function, not identity.doubts)
    lowered = _lowered(Problem.evaluate, problem._anonymous(), np.zeros((1, problem.n_var)), 0)
    # A callback's Python code is no part of the program.
    python = identify(problem.fn) if "python_cpu_callback" in lowered[0] else Identity("", ())
    code = digest([lowered, python.digest])
    return Function({FUNCTION: code}, ByIdentity(problem.fn, code), not python.doubts)


def of_algorithm(space: Space, algorithm: Algorithm, n_obj: int, n_con: int) -> str:
    def one_step(space: Space, algorithm: Algorithm, key: Any, f: Any, g: Any) -> Any:
        def valued(x: Any) -> Solutions:
            return Solutions.of(x, x[:, :1] + f, x[:, :1] + g)

        # Not as kernels, which would hold on to a setting that nothing reads.
        staged = steps.first_designs, steps.begin, steps.propose, steps.absorb, steps.conclude
        first_designs, begin, propose, absorb, conclude = (
            functools.partial(inspect.unwrap(step), space, algorithm) for step in staged
        )
        x, keys = first_designs(key, None)
        x, run = propose(begin(keys, valued(x), None), key[0].astype(jnp.int32))
        return conclude(absorb(run, valued(x)), PLAIN)

    values = np.zeros(2, np.uint32), np.zeros(n_obj), np.zeros(n_con)
    return of_program(one_step, space, algorithm, *values)


def of_space(space: Space) -> str:
    return digest([space.lower, space.upper, np.array(space.integer), np.array(space.n_choices)])


def of_constraints(constraints: Constraints) -> list[Any]:
    return [constraints.scale, constraints.tolerance]


def of_numbers(problem: Problem, n_obj: int) -> Parts:
    parts = {
        "bounds": of_space(problem.space),
        "args or constraint options": digest([problem.args, of_constraints(problem.constraints)]),
        "maximize": digest(
            [signs(problem.maximize, n_obj), np.array(problem.constraints.equality)]
        ),
    }
    return parts if problem.is_host else parts | {"precision": str(float_dtype())}


def of_start(plan: Plan) -> str:
    """The starting designs, whatever order the driver puts those with values in."""
    known = plan.known
    rows = None if known is None else np.unique(np.hstack([known.x, known.f, known.g]), axis=0)
    return digest([plan.x0, "and", rows])


def of_run(problem: Problem, algorithm: Algorithm, key: Any, plan: Plan) -> str:
    """Its name in a log, which neither an upgrade nor another budget changes."""
    chosen = str(settings.described(algorithm, with_defaults=False))
    flags = str(problem.maximize)
    return digest([key, chosen, flags, of_space(problem.space), of_start(plan)])[:12]


def changes(
    stored: Parts,
    current: Parts,
    algorithm: Algorithm | None = None,
    stored_names: Collection[str] | None = None,
) -> list[str]:
    """The names of the parts that differ. `algorithm` is the one whose settings `current` has."""
    changed = [
        FUNCTION if part == HOST else part
        for part, value in current.items()
        if part not in (SETTINGS, VERSIONED_HOST)
        and stored.get(part, value if part == HOST else None) != value  # version 1 has no identity
    ]
    names = algorithm and settings.changed(stored[SETTINGS], algorithm, stored_names)
    is_renamed = (
        names == [settings.CLASS] and current[ALGORITHM_CODE] and ALGORITHM_CODE not in changed
    )
    if names is not None and not is_renamed:
        changed.append(f"{SETTINGS} ({', '.join(names)})" if names else SETTINGS)
    return list(dict.fromkeys(changed))


def is_edited(stored: Parts, current: Parts) -> bool:
    """Whether a host function has changed under the same version."""
    return VERSIONED_HOST in stored and stored[VERSIONED_HOST] != current.get(VERSIONED_HOST)


@functools.cache
def versions() -> dict[str, str]:
    import jaxlib

    return {"jaxmo": __version__, "jax": jax.__version__, "jaxlib": jaxlib.__version__}


def upgrade_note(stored: dict[str, str]) -> str:
    """Names an upgrade, the likely cause of a change that the user did not make."""
    moved = [
        f"{name} {stored.get(name)}" for name, now in versions().items() if stored.get(name) != now
    ]
    return f" (it was made with {', '.join(moved)})" if moved else ""


def _lowered(fn: Callable[..., Any], *args: Any) -> tuple[str, Any]:
    """The program's text with its functions numbered instead of named, and its constants."""
    with forms_for("cpu"):
        traced = jax.jit(lambda *leaves: jax.tree.leaves(fn(*leaves))).trace(*args)
    text = traced.lower(lowering_platforms=("cpu",)).as_text()
    numbers = {
        name: f"@{i}" for i, name in enumerate(re.findall(r"func\.func \w+ (@[^(]+)\(", text))
    }
    return re.sub(r"@[^\s(]+(?=\()", lambda m: numbers.get(m[0], m[0]), text), traced.jaxpr.consts
