"""What Python does between the steps of a run: its progress bar, its callback and its clock."""

import contextlib
import math
import time
import types
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from jaxmo.core.result import Result
from jaxmo.run.averaging import SEARCH_SHARE

_BAR_SECONDS = 0.2


def progress_bar(show: bool, total: int, unit: str, done: int = 0) -> Any:
    """A bar on standard error with the rate and the time left; silent unless `show`."""
    if not show:  # tqdm takes a noticeable share of a short run to load
        return contextlib.nullcontext(types.SimpleNamespace(n=done, update=lambda _: None))
    from tqdm.auto import tqdm

    return tqdm(total=total, initial=done, unit=f" {unit}", dynamic_ncols=True)


class Progress:
    """The clock runs from when it is made."""

    def __init__(
        self,
        show: bool = False,
        callback: Callable[[Result], Any] | None = None,
        max_seconds: float | None = None,
        is_noisy: bool = False,
    ) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of the result so far, not {callback!r}")
        if max_seconds is not None and not max_seconds >= 0:
            raise ValueError(f"max_seconds must not be negative, not {max_seconds}")
        self._show, self.callback, self._next_status = show, callback, 0.0
        seconds = math.inf if max_seconds is None else max_seconds
        self._deadline = time.monotonic() + seconds * (SEARCH_SHARE if is_noisy else 1)

    @contextlib.contextmanager
    def shown(self, max_evals: int) -> Iterator[None]:
        with progress_bar(self._show, max_evals, "evals") as self._bar:
            yield

    def update(self, so_far: Callable[[], Result], *, is_last: bool = False) -> None:
        if self._show and (is_last or time.monotonic() >= self._next_status):
            self._next_status, now = time.monotonic() + _BAR_SECONDS, so_far()
            status = f"front {now.front.mask.sum()}, failed {now.n_failed}"
            self._bar.set_postfix_str(status, refresh=False)
            self._bar.update(int(now.n_evals) - self._bar.n)

    def reason_to_stop(self, so_far: Callable[[], Result]) -> str | None:
        """After a step."""
        if self.callback is not None and self.callback(so_far()):
            return "callback"
        return "time" if time.monotonic() >= self._deadline else None


def warn_of_interruption() -> None:
    warnings.warn("interrupted: the result holds what was found so far", stacklevel=4)
