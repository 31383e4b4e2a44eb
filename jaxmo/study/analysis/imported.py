"""Fronts from other libraries: arrays, CSV, or the text of moocore and jMetal."""

import dataclasses
import itertools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxmo.core.checks import one_of, signs
from jaxmo.indicators import merged_front
from jaxmo.store import sheets
from jaxmo.store.files import read_text
from jaxmo.store.sheets import Row
from jaxmo.study.analysis.columns import Column, Header, plain


@dataclasses.dataclass
class FrontReader:
    """The first three fields are the problem's, and the rest as in `StudyResults.add_fronts`."""

    names: Sequence[str]
    variables: Sequence[str] = ()
    maximize: Any = False
    columns: Sequence[str | int] | None = None
    runs: str | int | None = None
    violation: str | int | None = None
    decimal: str | None = None
    header: bool | None = None
    notes: list[str] = dataclasses.field(default_factory=list)  # how each table was read

    def __post_init__(self) -> None:
        if self.decimal is not None:
            one_of("decimal mark", self.decimal, [".", ","])
        if isinstance(self.columns, str):
            self.columns = self.columns.split(",")
        if self.columns is not None and len(self.columns) != len(self.names):
            raise ValueError(f"give one column for each of {', '.join(self.names)}, in that order")

    def read(self, source: Any) -> list[np.ndarray]:
        """From a file, a pandas table, an array or a list of them."""
        if isinstance(source, str | os.PathLike):
            return self._read_text(read_text(Path(source)), str(source))
        if hasattr(source, "to_csv") and np.ndim(source) == 2:
            has_titles = any(isinstance(title, str) for title in source.columns)
            text = source.to_csv(index=False, header=has_titles, na_rep="nan")
            return dataclasses.replace(self, decimal=".", header=has_titles)._read_text(
                text, "the table"
            )
        is_list = isinstance(source, list | tuple) and source
        if is_list and (isinstance(source[0], str | os.PathLike) or np.ndim(source[0]) > 1):
            return [front for part in source for front in self.read(part)]
        f = np.asarray(source, float)
        if f.ndim not in (2, 3) or f.shape[-1] != len(self.names):
            raise ValueError(f"fronts must have shape (n, {len(self.names)}), not {f.shape}")
        # Rows of NaN alone pad the runs of a batch.
        if n := (~np.isfinite(f).all(-1) & ~(np.isnan(f).all(-1) & (f.ndim == 3))).sum():
            self.notes.append(f"the array: {n} row(s) with NaN or inf dropped")
        return [f] if f.ndim == 2 else list(f)

    def _read_text(self, text: str, where: str) -> list[np.ndarray]:
        try:
            fronts, note = self._fronts(*sheets.split(text, len(self.names)))
        except ValueError as error:
            raise ValueError(f"{where}: {error}") from None
        self.notes.append(f"{where}: {len(fronts)} run(s); {note}")
        return fronts

    def _fronts(self, rows: list[Row], separator: str) -> tuple[list[np.ndarray], str]:
        header, rows, is_bare = self._header(rows, separator)
        titles = list(map(plain, header.titles))
        blocks = [
            list(block)
            for is_data, block in itertools.groupby(
                rows, lambda row: any(row.fields) and list(map(plain, row.fields)) != titles
            )
            if is_data
        ]
        rows = [row for block in blocks for row in block]
        if self.columns is None:
            objectives = header.objectives((signs(self.maximize, len(self.names)) < 0).tolist())
        else:
            objectives = list(map(header.given, self.columns))
        taken = [column.place for column in objectives]
        if len(set(taken)) < len(taken):
            raise ValueError("a column is named for two objectives")
        violation = self._chosen(header, self.violation, header.violations(taken))[:1]
        values, mark = self._values(rows, header, taken + violation, separator)
        f = values[:, : len(taken)] * [column.sign for column in objectives]
        is_feasible = ~(values[:, len(taken) :] > 0).any(1)
        f[np.isnan(values).any(1)] = np.nan

        in_block = np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
        labels, run_columns = self._labels(header, rows, taken)
        splits = self.runs == "blocks" or (self.runs is None and is_bare and separator in " \t")
        if not run_columns and splits:
            labels = in_block.tolist()
        elif (
            not run_columns
            and self.runs is None
            and self._are_runs(f[is_feasible], in_block[is_feasible])
        ):
            raise ValueError(
                f"line {blocks[1][0].line - 1}: it is ambiguous whether empty lines or repeated "
                "headers part runs; say --runs blocks if they do, and --runs none if not"
            )
        members: dict[Any, list[int]] = {}
        for i, label in enumerate(labels):
            members.setdefault(label, []).extend([i] if np.ravel(is_feasible)[i] else [])

        said = list(zip(self.names, objectives, strict=True))
        said += [("the run", Column(i)) for i in run_columns] + [
            ("the violation", Column(i)) for i in violation
        ]
        note = ", ".join(f"{name} is {header.describe(column)}" for name, column in said)
        note += "; decimal commas" * (mark == ",")
        if n_infeasible := (~is_feasible).sum():
            note += f"; {n_infeasible} infeasible row(s) dropped"
        if lines := [rows[i].line for i in np.flatnonzero(~np.isfinite(f).all(1))]:
            note += f"; {len(lines)} row(s) with NaN or inf dropped, first line {lines[0]}"
        return [f[own] for own in members.values()], note

    def _header(self, rows: list[Row], separator: str) -> tuple[Header, list[Row], bool]:
        """The titles, the rows below them, and whether no row of titles stands among those."""
        n_obj = len(self.names)
        start = next(
            (i for i, row in enumerate(rows) if sheets.count_numbers(row.fields) >= n_obj), None
        )
        if start is None:
            raise ValueError(f"there is no row of {n_obj} numbers, one for each objective")
        width, candidates = len(rows[start].fields), list[Any]()
        for above in range(start - 1, -1, -1):
            fields = rows[above].fields
            if not candidates and len(fields) == width and sheets.count_numbers(fields):
                start = above  # a broken row of data, which must be reported and not skipped
            elif len(fields) >= width:
                candidates.append(Header(fields, self.names, self.variables))
        comments = (Header(row.comment, self.names, self.variables) for row in rows[:start])
        given = [str(column) for column in self.columns or ()]
        known = [header for header in candidates if header.knows(given)]  # others may hold units
        if self.header is not False:
            if candidates:
                return (known or candidates)[0], rows[start:], False
            if self.header or self._is_pandas_header(rows[start:], separator):
                titles = rows[start].fields
                return Header(titles, self.names, self.variables), rows[start + 1 :], False
            for header in comments:
                if len(header.titles) == width and header.names_objectives():
                    return header, rows[start:], True
        return Header([""] * width, self.names, self.variables), rows[start:], True

    def _is_pandas_header(self, rows: list[Row], separator: str) -> bool:
        """Whether the first row is the titles 0, 1 and so on, and not that point."""
        first, rest = rows[0].fields, [row.fields for row in rows[1:] if any(row.fields)]
        titles = first[first[0] == "" :]
        if titles != list(map(str, range(len(titles)))) or not rest or rest[0] == first:
            return False
        if first[0] == "":
            return True
        kinds = [
            {field.lstrip("-").isdigit() for field in column} for column in zip(*rest, strict=False)
        ]
        if separator == " " or any(len(kind) > 1 for kind in kinds) or len(titles) == 1:
            return False  # pandas writes all of a column with a point, or none of it
        points = np.array(
            [
                [sheets.number(field, "," if "," in field else ".") for field in row]
                for row in rest
                if len(row) == len(first)
            ],
            float,
        )
        gaps = (points.reshape(-1, len(first)) - np.arange(len(first)))[:, : len(self.names)]
        gaps *= signs(self.maximize, len(self.names))
        if (
            all(kind == {True} for kind in kinds)
            and not ((gaps >= 0).all(1) | (gaps <= 0).all(1)).any()
        ):
            return False
        if len(first) > len(self.names) or (gaps >= 0).all():
            return True
        raise ValueError(
            f"line {rows[0].line} is ambiguous, as it may be a point or the header that pandas "
            "writes; say --header or --no-header"
        )

    def _values(
        self, rows: list[Row], header: Header, columns: list[int], separator: str
    ) -> tuple[np.ndarray, str]:
        mark = self.decimal or sheets.decimal_mark(rows, columns, separator)
        values = np.empty((len(rows), len(columns)))
        for slot, row in zip(values, rows, strict=True):
            numbers = [sheets.number("".join(row.fields[i : i + 1]), mark) for i in columns]
            if None in numbers or len(row.fields) > len(header.titles):
                raise ValueError(
                    f"line {row.line}: expected {len(header.titles)} values, with a plain number "
                    f"for each objective and {mark!r} as the decimal mark, not "
                    f"{separator.join(row.fields)[:80]!r}"
                )
            slot[:] = numbers
        return values, mark

    def _labels(
        self, header: Header, rows: list[Row], taken: list[int]
    ) -> tuple[list[Any], list[int]]:
        """Each row's run, and the column that says so, if any."""

        def column(i: int) -> list[str]:
            return ["".join(row.fields[i : i + 1]) for row in rows]

        for i in header.groups(taken):
            if len(kinds := set(column(i)) - {""}) > 1:
                raise ValueError(
                    f"{header.describe(Column(i))} holds {len(kinds)} names; save each one's rows "
                    "in a file of its own"
                )
        found = self._chosen(
            header, "none" if self.runs == "blocks" else self.runs, header.runs(taken)
        )
        if not found:
            return [0] * len(rows), []
        labels = column(found[0])
        if "" in labels:
            raise ValueError(
                f"line {rows[labels.index('')].line}: the row does not say which run it is from"
            )
        others = [i for i in found[1:] if plain(header.titles[i]) != "trial"]
        is_split_further = len(set(zip(labels, *map(column, others), strict=True))) > len(
            set(labels)
        )
        counts_rows = (
            plain(header.titles[found[0]]) == "trial" and len(set(labels)) == len(rows) > 1
        )
        if self.runs is None and (is_split_further or counts_rows):
            raise ValueError(
                f"it is ambiguous whether {header.describe(Column(found[0]))} parts the runs; "
                "name their column with --runs, or say --runs none"
            )
        return labels, found[:1]

    def _are_runs(self, f: np.ndarray, block: np.ndarray) -> bool:
        """Whether the blocks look like fronts of their own, and not like one with empty rows."""
        parts = np.split(f, np.flatnonzero(np.diff(block)) + 1)
        if len(parts) == 1 or max(map(len, parts)) == 1:
            return False

        def is_sorted(rows: np.ndarray) -> bool:
            return bool((np.diff(rows[:, 0]) >= 0).all())

        own = np.vstack([merged_front(part, maximize=self.maximize) for part in parts])
        starts_again = all(len(part) > 2 and is_sorted(part) for part in parts) and not is_sorted(f)
        return starts_again or len(merged_front(own, maximize=self.maximize)) < len(own)

    @staticmethod
    def _chosen(header: Header, given: str | int | None, found: list[int]) -> list[int]:
        return found if given is None else [] if given == "none" else [header.given(given).place]
