"""A function that JAX cannot trace, with the options for calling it."""

import dataclasses
import threading
from collections.abc import Callable
from typing import Any

from jaxmo.core.checks import MAX_OBJECTIVES, MAX_ROWS, whole_number


@dataclasses.dataclass(frozen=True, eq=False)
class HostFunction:
    """A function with the options of `Problem.from_host`."""

    fn: Callable[..., Any]
    n_obj: int
    n_con: int
    batched: bool
    executor: Any
    timeout: float | None
    retries: int
    log: Any
    version: str | int | None
    accept_changes: bool = False
    noisy: bool = False
    has_aux: bool = False
    in_flight: int | None = None
    identity: str | None = None  # once it has been worked out for a run or a study

    def __post_init__(self) -> None:
        for name, *limits in (("n_obj", 1, MAX_OBJECTIVES), ("n_con", 0, MAX_ROWS), ("retries", 0)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), *limits))
        if self.in_flight is not None:
            object.__setattr__(
                self, "in_flight", whole_number("in_flight", self.in_flight, 1, 10**5)
            )
            if self.executor is None:
                raise ValueError("in_flight needs an executor, such as ThreadPoolExecutor(8)")
        if self.timeout is not None and not 0 < self.timeout <= threading.TIMEOUT_MAX:
            raise ValueError(f"timeout must be a positive number of seconds, not {self.timeout}")
        if not (
            self.executor is None or callable(self.executor) or hasattr(self.executor, "submit")
        ):
            raise TypeError("executor must be a concurrent.futures executor, or make one")

    def __call__(self, *args: Any) -> Any:
        return self.fn(*args)
