"""A laboratory's sheet of experiments. Rows are only ever added, so all else stays as it was."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmo.core.checks import unknown
from jaxmo.core.labels import Shown
from jaxmo.core.restricted import Simplex
from jaxmo.lab.campaign import Campaign
from jaxmo.report.tables import inert
from jaxmo.store import sheets
from jaxmo.store.files import encoding_of, read_text, write_bytes
from jaxmo.store.sheets import Row

_WAITING = re.compile(r"\W*(pending|running|planned|waiting|to ?do|tb[ad]|in progress)?\W*", re.I)
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")
_TRUTHS = {"yes": 1, "true": 1, "x": 1, "1": 1, "no": 0, "false": 0, "0": 0}


class Experiment(NamedTuple):
    line: int
    x: np.ndarray
    measured: np.ndarray | None  # None while it is pending, and NaN if it failed


class Sheet:
    """As it is on the disk now. One that is missing or empty gets a header."""

    def __init__(self, path: Path, campaign: Campaign, decimal: str | None = None) -> None:
        self._path, self._campaign = path, campaign
        self._shown = campaign.labels.shown(campaign.space.n_var)
        names = [*campaign.variables, *campaign.measured]
        self._is_new = (
            not path.exists() or not path.read_bytes().removeprefix(codecs.BOM_UTF8).strip()
        )
        self._separator, self._mark = ";" if decimal == "," else ",", decimal or "."
        self._header, self._columns = names, list(range(len(names)))
        self.experiments: list[Experiment] = []
        if not self._is_new:
            try:
                self._read(read_text(path), names, decimal)
            except ValueError as error:
                raise ValueError(f"{path}: {error}") from None

    def add(self, designs: np.ndarray) -> list[list[str]]:
        """As rows at its end. Returns their variables' cells."""
        cells = [list(self._cells(x)) for x in designs]
        old = b"" if self._is_new else self._path.read_bytes()
        encoding = encoding_of(old) if old else "utf_8"
        text = old.decode(encoding)
        newline = next(iter(re.findall(r"\r\n|\r|\n", text)), "\n")
        new = io.StringIO(newline="")
        new.write(newline if text and not text.endswith(("\n", "\r")) else "")
        writer = csv.writer(new, delimiter=self._separator, lineterminator=newline)
        writer.writerows([map(inert, self._header)] * self._is_new)
        for own in cells:
            by_column = dict(zip(self._columns, own, strict=False))
            writer.writerow(by_column.get(i, "") for i in range(len(self._header)))
        try:
            write_bytes(self._path, old + new.getvalue().encode(encoding))
        except UnicodeEncodeError:
            raise ValueError(f"{self._path} cannot hold the new values; save it as UTF-8") from None
        return cells

    def _read(self, text: str, names: list[str], decimal: str | None) -> None:
        self._separator, header, rows = _split(text, names)
        self._header, self._columns = header.fields, [_column(header, name) for name in names]
        rows = [row._replace(fields=row.fields + [""] * len(header.fields)) for row in rows]
        rows = [row for row in rows if any(row.fields[i] for i in self._columns)]
        rows = [row for row in rows if row.fields[: len(header.fields)] != header.fields]
        rows = rows[1:] if rows and self._holds_units(rows[0]) else rows
        for row in rows:
            if self._separator == "," and any(row.fields[len(header.fields) :]):
                raise ValueError(
                    f"line {row.line} has more cells than the header; put a decimal comma, or any "
                    "text with a comma, in quotation marks"
                )
        self._mark = decimal or sheets.decimal_mark(rows, self._columns, self._separator)
        has_fractions = any(
            re.search(r"\d[.,]\d", row.fields[i]) for row in rows for i in self._columns
        )
        if not decimal and not has_fractions and self._separator == ";":
            self._mark = ","  # which is why a spreadsheet writes semicolons
        self.experiments = list(map(self._experiment, rows))

    def _holds_units(self, row: Row) -> bool:
        cells = [row.fields[i] for i in self._columns]
        listed = zip(cells, self._shown, strict=False)
        has_value = any(
            how.values and _index(cell, how, ".") is not None for cell, how in listed if cell
        )
        return not has_value and not sheets.count_numbers(cells)

    def _experiment(self, row: Row) -> Experiment:
        space, names = self._campaign.space, self._campaign.variables
        cells = [row.fields[i] for i in self._columns]
        places = [f"line {row.line}, column {self._header[i]!r}" for i in self._columns]
        x = np.array(list(map(self._value, places, cells, self._shown)))
        x = space.with_absent_fixed(x[None])[0]
        for part, own in space.parts():
            faults = {"is empty; fill it in, or delete the row": np.isnan(x[own])}
            for fault, at in (faults | part.faults(x[own], np.zeros(part.size, bool))).items():
                if at.any():
                    i = own.start + int(at.argmax())
                    bounds = "" if fault in faults else f" [{space.lower[i]:g}, {space.upper[i]:g}]"
                    raise ValueError(f"{places[i]} {fault}{bounds}")
        results = list(map(self._result, places[len(names) :], cells[len(names) :]))
        if any(result is not None and math.isnan(result) for result in results):
            return Experiment(row.line, x, np.full(len(results), np.nan))
        return Experiment(row.line, x, None if None in results else np.array(results))

    def _value(self, place: str, cell: str, how: Shown) -> float:
        value = _index(cell, how, self._mark) if how.values else _number(cell, self._mark)
        if value is not None and math.isfinite(value):
            return value
        if not cell or cell in ("-", "\N{EN DASH}") or cell.lower() in ("n/a", "na"):
            return 0 if how.values == (False, True) and not cell else math.nan
        if how.values:
            misspelt = unknown("value", cell, map(str, how.values))
            raise ValueError(
                f"{place}: {misspelt} If it is one that you gave up, list it under retired"
            )
        raise ValueError(self._no_number(place, cell))

    def _result(self, place: str, cell: str) -> float | None:
        if (value := _number(cell, self._mark)) is not None:
            return value
        if _WAITING.fullmatch(cell):
            return None
        if re.search(r"\d|^#", cell):
            raise ValueError(f'{self._no_number(place, cell)}; correct it, or write "failed"')
        return math.nan

    def _no_number(self, place: str, cell: str) -> str:
        has_other_mark = re.search(r"\d[.,]\d", cell) and self._mark not in cell
        why = f" in a sheet whose decimal mark is {self._mark!r}" if has_other_mark else ""
        return f"{place}: {cell!r} is no number{why}"

    def _cells(self, x: np.ndarray) -> Iterator[str]:
        """Rounded to a thousandth of each range, or for a step to that."""
        space, x = self._campaign.space, self._campaign.labels.existing(x)
        for part, own in space.parts():
            values, low, high = x[own], space.lower[own], space.upper[own]
            if isinstance(part, Simplex):
                values = values.round(3)
                values[np.minimum(values - low, high - values).argmax()] += 1 - values.sum()
            elif part.is_smooth and (spread := values if part.log else high - low).all():
                digits = 3 - math.floor(math.log10(np.nan_to_num(spread, nan=1)[0]))
                values = np.clip(values.round(digits), low, high)
            for value, how in zip(values.tolist(), self._shown[own], strict=True):
                yield self._text(how.values[int(value)] if how.values and value == value else value)

    def _text(self, value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, str):
            return inert(value)
        return "" if value != value else f"{value + 0:.12g}".replace(".", self._mark)


def _split(text: str, names: list[str]) -> tuple[str, Row, list[Row]]:
    """The separator, the header, and the rows after it. The header is the row with most names."""
    wanted, lines, found = set(map(_plain, names)), text.split("\n"), []
    for separator in ",;\t|":
        rows = sheets.rows_of(lines, separator)
        counts = [len(wanted & {*map(_plain, row.fields), *map(_bare, row.fields)}) for row in rows]
        at = int(np.argmax(counts))
        found.append((counts[at], separator, rows[at], rows[at + 1 :]))
    return max(found, key=lambda each: each[0])[1:]


def _column(header: Row, name: str) -> int:
    for simplified in (str, _plain, _bare):
        target = name if simplified is str else _plain(name)
        own = [i for i, title in enumerate(header.fields) if simplified(title) == target]
        if len(own) > 1:
            raise ValueError(f"line {header.line} has more than one column {name!r}; rename one")
        if own:
            return own[0]
    raise ValueError(f"there is no column {name!r}; add it to the header, beside {header.fields}")


def _plain(title: str) -> str:
    return re.sub(r"[\s_]+", " ", title.removeprefix("'")).strip().casefold()


def _bare(title: str) -> str:
    """Without a unit in brackets."""
    return _plain(_UNIT.sub("", title))


def _number(cell: str, mark: str) -> float | None:
    return sheets.number(cell.replace("\N{MINUS SIGN}", "-"), mark)


def _index(cell: str, how: Shown, mark: str) -> int | None:
    values, number = how.values or (), _number(cell, mark)
    if all(isinstance(value, bool) for value in values):
        truth = _TRUTHS.get(cell.lower())
        return next((i for i, value in enumerate(values) if value == truth), None)
    for is_same in (
        lambda value: value in (cell, number),
        lambda value: _plain(str(value)) == _plain(cell),
    ):
        if len(own := [i for i, value in enumerate(values) if is_same(value)]) == 1:
            return own[0]
    return None
