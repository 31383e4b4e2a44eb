"""Fronts from other libraries: CSV, or the text of moocore and jMetal."""

import csv
import os
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from jaxmo.store.files import read_text

_RUN_COLUMNS = ("seed", "run", "runid", "set", "repetition", "trial")
_COMMENT = re.compile(r"\s*(```|#(?![A-Z/0]+[!?]|N/A))")  # but not a spreadsheet's #DIV/0!
_OBJECTIVE = re.compile(r"(?:f|obj|objective)(\d+)")


def read_fronts(source: Any, names: list[str]) -> list[np.ndarray]:
    """One array `(n, n_obj)` a run, from a file, an array or a list of them."""
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(source), names)
    if (
        isinstance(source, list | tuple)
        and source
        and (isinstance(source[0], str | os.PathLike) or np.ndim(source[0]) > 1)
    ):
        return [front for part in source for front in read_fronts(part, names)]
    f = np.asarray(source, float)
    if f.ndim not in (2, 3) or f.shape[-1] != len(names):
        raise ValueError(f"fronts must have shape (n, {len(names)}), not {f.shape}")
    return [f] if f.ndim == 2 else list(f)


def _read_file(path: Path, names: list[str]) -> list[np.ndarray]:
    lines = unicodedata.normalize("NFKC", read_text(path)).splitlines()
    delimiter = _delimiter(lines)
    rows = [_fields(line, delimiter) for line in lines]
    used = sorted({i for row in rows for i, field in enumerate(row) if field})
    rows = [[row[i] for i in used if i < len(row)] for row in rows]  # without empty columns
    start, header = _start_and_header(path, rows, names)
    width = max(len(rows[start]), len(names))
    columns, run_column, violation = _columns(path, header, width, names)
    # A comma is the decimal sign only in a file that has no point; else it may group thousands.
    has_points = any("." in "".join(row[i : i + 1]) for row in rows[start:] for i in columns)

    # In CSV an empty row means nothing. In bare text it, or a comment, ends a run.
    breaks_split = header is None and delimiter in (None, "\t")
    runs: dict[Any, list[list[float]]] = {}
    block = 0
    for number, row in enumerate(rows[start:], start + 1):
        if not any(row) or (header and [_plain(name) for name in row] == header):
            block += breaks_split
            continue
        values = [_number(row[i]) if i < len(row) else None for i in [*columns, *violation]]
        is_mixed = has_points and any("," in field for i in columns for field in row[i : i + 1])
        if None in values or is_mixed or len(row) > len(header or rows[start]):
            raise ValueError(
                f"{path}, line {number}: expected {width} values with a plain number for each "
                f"objective, not {lines[number - 1][:80]!r}"
            )
        label = block if run_column is None else "".join(row[run_column : run_column + 1])
        if label == "":
            raise ValueError(f"{path}, line {number}: the row does not say which run it is from")
        points = runs.setdefault(label, [])
        if not violation or values[-1] <= 0:  # type: ignore[operator]
            points.append(values[: len(names)])  # type: ignore[arg-type]
    return [np.reshape(points, (-1, len(names))) for points in runs.values()]


def _start_and_header(
    path: Path, rows: list[list[str]], names: list[str]
) -> tuple[int, list[str] | None]:
    """The first row of data, and the titles of its columns."""
    start = next((i for i, row in enumerate(rows) if _is_data(row, len(names))), None)
    if start is None:
        raise ValueError(f"{path} has no row of {len(names)} numbers, one for each objective")
    width = len(rows[start])
    headers: list[list[str]] = []
    for above in range(start - 1, -1, -1):
        row = rows[above]
        if not headers and len(row) == width and _is_data(row, 1):
            start = above  # a broken row of data, which must be reported and not skipped
        elif len(row) >= width:
            headers.append([_plain(name) for name in row])
    # The nearest may be a row of units.
    known = {*_RUN_COLUMNS, "f1", *map(_plain, names)}
    return start, next(
        (header for header in headers if known & set(header)), headers[0] if headers else None
    )


def _columns(
    path: Path, header: list[str] | None, width: int, names: list[str]
) -> tuple[list[int], int | None, list[int]]:
    """Where the objectives, the run and the violation are."""
    n_obj, titles = len(names), header or [""] * width
    run = next((titles.index(name) for name in _RUN_COLUMNS if name in titles), None)
    violation = [i for i, title in enumerate(titles) if title in ("violation", "cv")][:1]
    wanted = [_plain(name) for name in names]
    numbered = sorted(
        (int(m[1]), i) for i, title in enumerate(titles) if (m := _OBJECTIVE.fullmatch(title))
    )
    rest = [
        i
        for i, title in enumerate(titles)
        if i != run and i not in violation and (title or not header)
    ]
    if len({number for number, _ in numbered}) == len(numbered) == n_obj:
        return [i for _, i in numbered], run, violation
    if all(titles.count(name) == 1 for name in wanted) and not numbered:
        return [titles.index(name) for name in wanted], run, violation
    if len(rest) == n_obj and not numbered and not set(wanted) & set(titles):
        return rest, run, violation
    raise ValueError(
        f"{path} has {width} columns, and it is unclear which are the {n_obj} objectives; "
        f"give it a header that names them once each ({', '.join(names)}), and the runs as seed"
    )


def _delimiter(lines: list[str]) -> str | None:
    """Judged on the last row of numbers, as titles may hold anything. None is any white space."""
    last = next(
        (line for line in lines[::-1] if re.search(r"\d", line) and not _COMMENT.match(line)),
        "",
    )
    bare = re.sub(r'"[^"]*"', "0", last).strip(" ")
    for delimiter in ";\t|":
        if delimiter in bare.strip():
            return delimiter
    is_spaced = re.fullmatch(r"[-+\deE]+(,[-+\deE]+)?( +[-+\deE]+(,[-+\deE]+)?)+", bare)
    return "," if "," in bare and not is_spaced else None


def _fields(line: str, delimiter: str | None) -> list[str]:
    if _COMMENT.match(line):
        return []
    if delimiter is None:
        fields = line.split()
    else:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return _from_first([field.strip() for field in fields][::-1])[::-1]


def _from_first(fields: list[str]) -> list[str]:
    return fields[next((i for i, field in enumerate(fields) if field), len(fields)) :]


def _is_data(row: list[str], n_obj: int) -> bool:
    return sum(_number(field) is not None for field in row) >= n_obj


def _number(text: str) -> float | None:
    try:
        return float(text.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return None


def _plain(name: str) -> str:
    return re.sub(r"[\s_\-\[\]\"]", "", name.casefold())
