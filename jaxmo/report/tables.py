"""Tables for people: on the terminal, in Markdown, in LaTeX and in HTML."""

import dataclasses
import math
import re
from collections.abc import Callable
from typing import Any

from jaxmo.report import latex
from jaxmo.report.html import blocks


@dataclasses.dataclass(frozen=True)
class Table:
    """`frame` holds the numbers as a pandas table; the rest is how they are shown."""

    frame: Any
    header: list[str]
    rows: list[list[str]]
    caption: str = ""
    bold: frozenset[tuple[int, int]] = frozenset()

    @classmethod
    def of(cls, frame: Any, caption: str = "") -> "Table":
        flat = frame.reset_index()
        rows = [list(map(number, row)) for row in flat.itertuples(index=False)]
        return cls(frame, list(map(str, flat.columns)), rows, caption)

    def to_markdown(self) -> str:
        def escape(text: str) -> str:
            return re.sub(r"([\\`*|<>&$~]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[]))", r"\\\1", text)

        header, *rows = self._cells(escape, "**{}**")
        lines = ["| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows]]
        if self.caption:
            lines += ["", escape(self.caption)]
        return "\n".join(lines)

    def to_latex(self) -> str:
        """A `tabular` that needs no package; several, if one would overrun an article's page."""
        note = [f"% {' '.join(self.caption.split())}"] if self.caption else []
        cells = self._cells(latex.escaped, r"\textbf{{{}}}")
        return "\n".join([*note, latex.tabulars(cells, self._cells(str, "{}"))])

    def to_html(self) -> str:
        return str(self.block())

    def block(self) -> str:
        """Its HTML, which a page takes as it is."""
        header, *rows = self._cells(str, "{}")
        marked = [
            [(cell, (i, j) in self.bold) for j, cell in enumerate(row)]
            for i, row in enumerate(rows)
        ]
        return blocks().table(header, marked, self.caption)

    def __repr__(self) -> str:
        cells = self._cells(str, "*{}")
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        if self.caption:
            lines.append(self.caption.replace("in bold", "starred"))
        return "\n".join(lines)

    _repr_html_ = to_html

    def _cells(self, escape: Callable[[str], str], bold: str) -> list[list[str]]:
        def show(text: str, at: tuple[int, int]) -> str:
            text = escape(re.sub(r"[\s\x00-\x1f\x7f]+", " ", text))
            return bold.format(text) if at in self.bold else text

        rows = enumerate([self.header, *self.rows], -1)
        return [[show(text, (i, j)) for j, text in enumerate(row)] for i, row in rows]


def number(value: Any, digits: int = 4) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.{digits}g}" if math.isfinite(value) else "n/a"


def inert(value: Any) -> Any:
    """With an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{value}" if is_formula else value


def as_csv(frame: Any) -> bytes:
    texts = {
        name: frame[name].map(inert) for name, dtype in frame.dtypes.items() if dtype.kind == "O"
    }
    safe = frame.assign(**texts).rename(columns=inert)
    return safe.to_csv(index=False, lineterminator="\n").encode()
