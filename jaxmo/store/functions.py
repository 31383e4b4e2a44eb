"""Whether stored work was made by this host function."""

import dataclasses
import warnings
from typing import Any

import jax

from jaxmo.core.host import HostFunction
from jaxmo.core.problem import ByIdentity, Problem
from jaxmo.core.space import Space
from jaxmo.store.identity import Identity, identify


def identity_of(problem: Problem) -> Identity:
    """Of its function, with how it is called. Warns where that leaves doubt and no version."""
    host = problem.fn
    assert isinstance(host, HostFunction)
    identity = identify(
        host.fn, str(problem.space.layout.treedef), str(jax.tree.structure(problem.args))
    )
    if identity.doubts and host.version is None:
        warnings.warn(
            f"stored work cannot be matched to {problem.name} for certain, as it depends on "
            f"{', '.join(identity.doubts[:5])}. Give from_host a version=, and change that "
            "whenever the results would change; accept_changes=True carries stored work over to it",
            stacklevel=1,
        )
    return identity


def catalogues_of(space: Space) -> list[str]:
    """Stored designs hold indices, which mean something only with these."""
    return [str(form.catalogue.labels) for form in space.layout.forms if form.catalogue]


def host_identity(problem: Problem) -> str:
    return problem.fn.identity or identity_of(problem).digest  # type: ignore[attr-defined]


def with_host_options(problem: Problem, **options: Any) -> Problem:
    """A copy with some fields of its `HostFunction` changed."""
    assert isinstance(problem.fn, HostFunction)
    return problem.replace(function=ByIdentity(dataclasses.replace(problem.fn, **options)))


def warn_of_edit(where: str) -> None:
    warnings.warn(
        f"the function has changed since it made {where}, but its version has not, so that work "
        "is used; change version= if it now computes something else",
        stacklevel=1,
    )
