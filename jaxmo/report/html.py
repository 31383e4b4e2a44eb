"""Pages with nothing to fetch. The templates escape whatever is not their own."""

import base64
import functools
from collections.abc import Callable, Iterable
from typing import Any

from jaxmo.plot.files import picture


@functools.cache
def blocks() -> Any:
    """The macros of blocks.html."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxmo", "report"), autoescape=True
    )
    return environment.get_template("blocks.html").module


def page(title: str, parts: Iterable[str]) -> str:
    return str(blocks().page(title, list(parts)))


def heading(text: str, level: int = 2) -> str:
    return blocks().heading(text, level)


def paragraph(text: str, style: str = "") -> str:
    return blocks().paragraph(text, style)


def table(header: Iterable[Any], rows: Iterable[Iterable[Any]], caption: str) -> str:
    return blocks().table(header, [[(cell, False) for cell in row] for row in rows], caption)


note = functools.partial(paragraph, style="note")
warning = functools.partial(paragraph, style="warning")


def image(description: str, size: tuple[float, float], draw: Callable[[Any], Any]) -> str:
    png, missing_font = picture(draw, size, "png", dpi=90)
    return blocks().image(description, base64.b64encode(png).decode(), missing_font)
