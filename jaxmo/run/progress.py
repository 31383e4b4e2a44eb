"""The progress bar."""

from typing import Any


def progress_bar(show: bool, total: int, unit: str, done: int = 0) -> Any:
    """A bar on standard error with the rate and the time left; silent unless `show`."""
    from tqdm.auto import tqdm

    return tqdm(total=total, initial=done, unit=f" {unit}", disable=not show, dynamic_ncols=True)
