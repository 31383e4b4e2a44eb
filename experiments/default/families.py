"""Benchmark families. Problems of one shape are bundled into one function, to compile once."""

import warnings
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

import jaxmo as mo


def bundled(problems: Iterable[mo.Problem]) -> dict[str, mo.Problem]:
    """The same problems by name. Missing constraints are filled with ones that always hold."""
    groups: dict[Any, list[mo.Problem]] = {}
    for problem in problems:
        is_plain = not any(problem.space.integer) and not problem.noisy and problem.name[:2] != "re"
        shape = (problem.n_var, problem.n_obj, problem.n_con > 0) if is_plain else problem.name
        groups.setdefault(shape, []).append(problem)
    return {problem.name: problem for group in groups.values() for problem in _sharing(group)}


def _sharing(group: list[mo.Problem]) -> list[mo.Problem]:
    n_con = max(problem.n_con for problem in group)

    def branch(problem: mo.Problem) -> Any:
        def values(x: Any) -> Any:
            at = problem.evaluate(x)
            g = jnp.pad(at.g, (0, n_con - problem.n_con), constant_values=-1)
            return (at.f, g) if n_con else at.f

        return values

    def any_of(x: Any, which: Any) -> Any:
        return lax.switch(which, list(map(branch, group)), x)

    def one(i: int, p: mo.Problem) -> mo.Problem:
        front = p.true_front and p.true_front.fn
        given = {"lower": p.lower, "upper": p.upper, "name": p.name, "front": front}
        return mo.Problem(any_of, args=np.int32(i), constrained=n_con > 0, **given)

    return group if len(group) == 1 else [one(i, problem) for i, problem in enumerate(group)]


def classic(instance: int) -> dict[str, mo.Problem]:
    """ZDT, DTLZ, WFG, UF and MW. The first two also shifted, and shifted and rotated.

    The instance also decides which WFG problems have two objectives, and which three.
    """
    moves = {}, {"shift_seed": instance}, {"shift_seed": instance, "rotation_seed": instance}
    with warnings.catch_warnings(action="ignore"):
        get = mo.problems.get
        return bundled(
            [
                *(get(f"zdt{k}", **move) for k in (1, 2, 3, 4, 6) for move in moves),
                *(get(f"dtlz{k}", n_var=12, **move) for k in range(1, 8) for move in moves),
                *(get(f"wfg{k}", n_obj=2 + (k + instance) % 2) for k in range(1, 10)),
                *(get(f"uf{k}") for k in range(1, 11)),
                *(get(f"mw{k}") for k in range(1, 15)),
            ]
        )


def engineering() -> dict[str, mo.Problem]:
    return {name: mo.problems.get(name) for name in mo.problems.names() if name.startswith("re")}


def many_objectives(n_obj: int) -> dict[str, mo.Problem]:
    problems = (
        mo.problems.get(name, n_obj=n_obj, n_var=2 * n_obj + 8)
        for name in ("dtlz1", "dtlz2", "dtlz7", "wfg2", "wfg4", "wfg9")
    )
    return {f"{name}, {n_obj} objectives": problem for name, problem in bundled(problems).items()}


def bbob(instances: Iterable[int], n_var: int = 10) -> list[mo.Problem]:
    options = ({"function": k, "instance": i} for i in instances for k in range(1, 56))
    return [mo.problems.get("bbob_biobj", n_var=n_var, **own) for own in options]
