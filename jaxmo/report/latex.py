"""Tables in plain LaTeX, within the text block of an article."""

import math
import re

_ESCAPES = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_ESCAPES |= {
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
}
_ESCAPES |= {char: "\\" + char for char in "&%$#_{}"} | {"*": "{*}"}
# In points and lines, for 10-point type. The widths of letters are those of bold ones.
_PAGE_WIDTH, _PAGE_LINES, _PADDING, _WIDEST_COLUMN, _WRAPPED_LETTERS = 345, 44, 12, 140, 20


def escaped(text: str) -> str:
    return "".join(_ESCAPES.get(char, char) for char in text)


def tabulars(cells: list[list[str]], plain: list[list[str]]) -> str:
    """Of escaped `cells`, header first. Each part repeats that row and the first column."""
    widths = [max(map(_width, column)) for column in zip(*plain, strict=True)]
    heights = [max(_n_lines(text) for text in row) for row in plain]
    parts = []
    for columns in _groups(
        [min(width, _WIDEST_COLUMN) + _PADDING for width in widths], _PAGE_WIDTH
    ):
        wraps = {j for j in columns if widths[j] > _WIDEST_COLUMN}
        layout = "".join(f"p{{{_WIDEST_COLUMN}pt}}" if j in wraps else "lr"[j > 0] for j in columns)
        for rows in _groups(heights, _PAGE_LINES):
            header, *body = (
                " & ".join(_breakable(cells[i][j]) if j in wraps else cells[i][j] for j in columns)
                + r" \\"
                for i in rows
            )
            lines = [
                rf"\begin{{tabular}}{{{layout}}}",
                r"\hline",
                header,
                r"\hline",
                *body,
                r"\hline",
            ]
            parts.append("\n".join([r"\noindent", *lines, r"\end{tabular}"]))
    return "\n\n\\medskip\n".join(parts)


def _width(text: str) -> float:
    return sum(
        4.5
        if c in " .,:()-fijlrt"
        else 12
        if c in "MW%m"
        else 9
        if c.isupper() or c in "+=#&<>w"
        else 6
        for c in text
    )


def _n_lines(text: str) -> int:
    return 1 if _width(text) <= _WIDEST_COLUMN else math.ceil(len(text) / _WRAPPED_LETTERS) + 1


def _breakable(cell: str) -> str:
    """With a chance to break after each sign and within long words, and a ragged right edge."""
    broken = re.sub(
        r"(\\[a-z]+)|([(,=_/]|[^\W_]{10})", lambda m: m[1] or m[2] + r"\allowbreak{}", cell
    )
    return r"\rightskip=0pt plus 1fil\relax " + broken


def _groups(sizes: list[float] | list[int], room: float) -> list[list[int]]:
    """Consecutive places whose sizes fit the room, each group led by place 0."""
    groups = [[0]]
    for i in range(1, len(sizes)):
        if len(groups[-1]) > 1 and sum(sizes[j] for j in [*groups[-1], i]) > room:
            groups.append([0])
        groups[-1].append(i)
    return groups
