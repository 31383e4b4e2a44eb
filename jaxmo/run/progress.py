"""The progress bar."""

import contextlib
import types
from typing import Any


def progress_bar(show: bool, total: int, unit: str, done: int = 0) -> Any:
    """A bar on standard error with the rate and the time left; silent unless `show`."""
    if not show:  # tqdm takes a noticeable share of a short run to load
        return contextlib.nullcontext(types.SimpleNamespace(n=done, update=lambda _: None))
    from tqdm.auto import tqdm

    return tqdm(total=total, initial=done, unit=f" {unit}", dynamic_ncols=True)
