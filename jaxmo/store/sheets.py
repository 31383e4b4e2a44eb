"""A text file as rows of fields, and fields as numbers."""

import csv
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

SEPARATORS = ";\t| ,"  # the likelier first, where several fit
_COMMENT = re.compile(r"\s*(```|#(?![A-Z/0]+[!?]|N/A))")  # but not a spreadsheet's #DIV/0!
_SPECIAL = re.compile(r"[-+]?(inf|infinity|nan)", re.I)
_NUMBER = {
    mark: re.compile(
        rf"[-+]?([1-9]\d?\d?([{group}' \u2019]\d{{3}})+|\d*)(\{mark}\d*)?(e[-+]?\d+)?", re.I
    )
    for mark, group in (".,", ",.")
}


class Row(NamedTuple):
    line: int
    fields: list[str]
    comment: list[str]  # the fields of a comment, in which NumPy writes its header


def split(text: str, n_numbers: int) -> tuple[list[Row], str]:
    """The rows, and the separator under which most of them hold that many numbers."""
    lines = unicodedata.normalize("NFKC", text).replace("\u2212", "-").splitlines()
    sample = [line for line in lines if re.search(r"\d", line)][-200:]

    def fit(separator: str) -> tuple[int, float]:
        rows = [[field for field in row.fields if field] for row in rows_of(sample, separator)]
        counts = list(map(count_numbers, rows))
        return sum(n >= n_numbers for n in counts), sum(counts) / max(sum(map(len, rows)), 1)

    separator = max(SEPARATORS, key=fit)
    rows = rows_of(lines, separator)
    used = sorted({i for row in rows for i, field in enumerate(row.fields) if field})
    if len(used) <= max(used, default=-1):  # without empty columns
        rows = [
            row._replace(fields=[row.fields[i] for i in used if i < len(row.fields)])
            for row in rows
        ]
    return rows, separator


def count_numbers(fields: Iterable[str]) -> int:
    return sum(number(field, ".") is not None or number(field, ",") is not None for field in fields)


def number(field: str, mark: str) -> float | None:
    """Its value with that decimal mark. The other mark may group thousands."""
    if not (_NUMBER[mark].fullmatch(field) or _SPECIAL.fullmatch(field)):
        return None
    try:
        return float(re.sub(rf"[^\w+\-{mark}]", "", field).replace(",", "."))
    except ValueError:
        return None


def decimal_mark(rows: list[Row], columns: list[int], separator: str) -> str:
    """The mark that the numbers show."""

    def readings(field: str) -> tuple[float | None, float | None]:
        return number(field, "."), number(field, ",")

    def is_ambiguous(field: str) -> bool:
        point, comma = readings(field)
        return point is not None and comma is not None and abs(point - comma) > 0

    cells = [(row.line, i, field) for row in rows for i, field in enumerate(row.fields)]
    own = [cell for cell in cells if cell[1] in columns]
    for _, _, field in own + cells:
        point, comma = readings(field)
        if (point is None) != (comma is None):
            return "," if point is None else "."
    unclear = [cell for cell in own if is_ambiguous(cell[2])]
    if not unclear:
        return "."
    line, column, field = unclear[0]
    mark = "," if "," in field else "."
    has_whole = any(i == column and other.lstrip("+-").isdigit() for _, i, other in own)
    # Semicolons part the values where a comma marks decimals.
    is_usual = mark == ("," if separator == ";" else ".") and not (has_whole and separator == ";")
    if not is_usual:
        raise ValueError(
            f"line {line}: {field} is ambiguous, as {mark!r} may mark decimals or thousands; "
            "name the decimal mark with --decimal"
        )
    return mark


def rows_of(lines: list[str], separator: str) -> list[Row]:
    def fields(lines: list[str]) -> Iterable[list[str]]:
        spaced = (line.replace("\t", " ").strip() if separator == " " else line for line in lines)
        return csv.reader(
            (line + "\n" for line in spaced), delimiter=separator, skipinitialspace=True
        )

    reader = fields(["" if _COMMENT.match(line) else line for line in lines])
    rows = []
    try:
        for found in reader:
            line = reader.line_num  # type: ignore[attr-defined]
            comment = [] if found else next(iter(fields([lines[line - 1].lstrip("# ")])))
            rows.append(Row(line, _trimmed(found), _trimmed(comment)))
    except csv.Error as error:
        raise ValueError(f"line {len(rows) + 1}: {error}; is a quotation mark left open?") from None
    return rows


def _trimmed(fields: list[str]) -> list[str]:
    fields = [field.strip() for field in fields]
    return fields[: max((i + 1 for i, field in enumerate(fields) if field), default=0)]
