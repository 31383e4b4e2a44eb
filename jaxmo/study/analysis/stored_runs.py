"""The stored runs of one study: their fronts, their scores and the table of them."""

import contextlib
import functools
import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmo.core.checks import one_of
from jaxmo.core.digest import digest
from jaxmo.core.labels import Labels
from jaxmo.core.result import History
from jaxmo.core.solutions import Solutions
from jaxmo.problems import coco
from jaxmo.report.tables import as_csv
from jaxmo.store import fingerprint
from jaxmo.store.files import write_bytes
from jaxmo.study.analysis.scores import INDICATORS, Score, Scoring
from jaxmo.study.running import chunks
from jaxmo.study.running.folder import Folder, Stored

FEASIBLE = ("ok", "unscored")
_RUN_COLUMNS = ("seed", "status", "n_evals", "n_failed", "front_size", "error")
_CELL_COLUMNS = ("problem", "algorithm", "class", "max_evals", "n_var", "n_obj")


class StoredRuns:
    """What was run. `StudyResults` adds the comparisons."""

    def __init__(self, folder: Folder, definition: dict[str, Any]) -> None:
        self._folder, self._definition = folder, definition
        self._problems = {about["label"]: about for about in definition["problems"]}
        seeds = definition["seeds"]
        self._seeds = range(seeds) if isinstance(seeds, int) else seeds
        self._cells = {(cell["problem"], cell["algorithm"]): cell for cell in definition["cells"]}
        for record in folder.imports():
            self._adopt(record)
        self._larger_is_better = {
            name: INDICATORS[name].larger_is_better for name in definition["indicators"]
        }
        self._custom: dict[str, tuple[Score, bool]] = {}
        self._scorings: dict[str, Scoring] = {}

    @property
    def problems(self) -> list[str]:
        """Their labels."""
        return list(dict.fromkeys(problem for problem, _ in self._cells))

    @property
    def algorithms(self) -> list[str]:
        """Their labels."""
        return list(dict.fromkeys(algorithm for _, algorithm in self._cells))

    @property
    def indicators(self) -> list[str]:
        """The names of the table's score columns."""
        return list(self._larger_is_better)

    @property
    def errors(self) -> dict[tuple[str, str], str]:
        """Why a cell could not run, by (problem, algorithm)."""
        return {
            at: cell["error"]
            for at, cell in self._cells.items()
            if cell.get("error") and None in self._runs(*at).values()
        }

    @functools.cached_property
    def table(self) -> Any:
        """One row a run, as a pandas table.

        `status` is "ok", "unscored" (a score is not finite), "infeasible", "empty" (every
        evaluation failed), "error" or "missing". Only the first two have scores.
        """
        table = self._cached_table()
        table = self._fresh_table() if table is None else table
        for name, (score, normalize) in self._custom.items():
            table[name] = self._custom_column(table, score, normalize)
        return _with_status(table, self.indicators)

    @property
    def scoring(self) -> Any:
        """For each problem, its reference front, its normalisation and its kind of hypervolume."""
        import pandas as pd

        rows = {
            name: self._scoring(name).describe()
            for name in self.problems
            if "n_obj" in self._problems[name]
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("problem")

    @property
    def made_with(self) -> list[dict[str, Any]]:
        """The versions, devices, precisions and batch widths of the stored runs."""
        names = {run.chunk for at in self._cells for run in self._runs(*at).values() if run}
        found = (self._folder.made_with[name] for name in sorted(names))
        return list({str(about): about for about in found}.values())

    @property
    def seconds(self) -> Any:
        """The time of a run on one core or device, compiling apart, by (problem, algorithm)."""
        import pandas as pd

        def median(at: tuple[str, str]) -> float:
            times = [
                self._folder.seconds_a_run[run.chunk] for run in self._runs(*at).values() if run
            ]
            return float(np.median(times)) if times else np.nan

        medians = pd.Series({at: median(at) for at in self._cells})
        return medians.rename_axis(["problem", "algorithm"])

    def front(self, problem: str, algorithm: str, seed: int) -> Solutions:
        """One run's front, trimmed."""
        run = self._run(problem, algorithm, seed)
        arrays = self._folder.chunk(run.chunk)
        fields: Any = {
            name: chunks.split(arrays[name], arrays["size"])[run.row].copy()
            for name in chunks.FRONT_FIELDS
        }
        fields["mask"] = np.ones(len(run.f), bool)
        labels = self.labels(problem)
        if fields["x"].shape[1] == 0:  # an imported front has no designs
            labels = Labels(labels.maximize, labels.objectives)
        return Solutions(labels=labels, **fields)

    def fronts(self, problem: str, algorithm: str) -> np.ndarray:
        """The feasible objectives `(runs, n, n_obj)` of all seeds, padded with NaN."""
        self._check(problem, algorithm)
        runs = self._runs(problem, algorithm).values()
        return self._padded(problem, [_feasible(run) for run in runs if run])

    def history(self, problem: str, algorithm: str, seed: int) -> History:
        """The feasible objectives `(n_records, n, n_obj)` during one run, padded with NaN."""
        run = self._run(problem, algorithm, seed)
        arrays = self._folder.chunk(run.chunk)
        if "history_f" not in arrays:
            raise ValueError(f"{algorithm} has no history; give the study n_records=20, say")
        sizes = arrays["history_size"]
        own = chunks.split(arrays["history_f"], sizes.sum(1))[run.row]
        values: Any = self._padded(problem, chunks.split(own, sizes[run.row]))
        return History(n_evals=arrays["history_n_evals"][run.row], values=values)

    def reference(self, problem: str) -> np.ndarray:
        """The front `(k, n_obj)` that runs are scored against: the true one, else the merged."""
        return self._scoring(one_of("problem", problem, self._problems)).reference

    def labels(self, problem: str) -> Labels:
        return Labels.from_json(self._problems[problem].get("labels", {}))

    def add_indicator(
        self, name: str, score: Score, *, larger_is_better: bool = False, normalize: bool = False
    ) -> None:
        """Add a column of scores to the table.

        Args:
            name: the column's title.
            score: maps `(f, mask, reference)`, with `f` `(runs, n, n_obj)`, to `(runs,)`.
            larger_is_better: which way it points.
            normalize: give it normalised objectives.
        """
        if name in self.table and name not in self._custom:
            raise ValueError(f"the table already has a column {name!r}; choose another name")
        self.table[name] = self._custom_column(self.table, score, normalize)
        self._custom[name], self._larger_is_better[name] = (score, normalize), larger_is_better
        _with_status(self.table, self.indicators)

    def to_csv(self, path: Any) -> None:
        """Write the table as CSV."""
        write_bytes(path, as_csv(self.table))

    def _save_table(self) -> None:
        table, file = self.table.drop(columns=list(self._custom)), io.BytesIO()
        _with_status(table, self._definition["indicators"])
        table.attrs = {"of": self._state(), "scoring": self.scoring.to_dict("index")}
        table.to_parquet(file, write_page_checksum=True)
        write_bytes(self._folder.path / "table.parquet", file.getvalue())

    def _cached_table(self) -> Any:
        import pandas as pd

        path = self._folder.path / "table.parquet"
        with contextlib.suppress(Exception):  # it is only a copy, and is rebuilt if unreadable
            table = pd.read_parquet(path, page_checksum_verification=True)
            is_current, table.attrs = table.attrs["of"] == self._state(), {}
            return table if is_current else None
        return None

    def _state(self) -> str:
        definition = {key: self._definition[key] for key in ("seeds", "indicators", "front_size")}
        cells = [(at, cell.get("key"), cell.get("error")) for at, cell in self._cells.items()]
        references = [about["reference"] for about in self._problems.values()]
        references += [about["coco"][-1] for about in self._problems.values() if "coco" in about]
        summary = str((definition, cells, references, fingerprint.versions()))
        return digest([summary, *sorted(self._folder.made_with)])

    def _fresh_table(self) -> Any:
        import pandas as pd

        cells = [self._cell_columns(cell) for cell in self._cells.values()]
        runs = [
            (number, seed, *_outcome(run, cell.get("error")))
            for number, (at, cell) in enumerate(self._cells.items())
            for seed, run in self._runs(*at).items()
        ]
        by_run, by_cell = pd.DataFrame(runs, columns=["cell", *_RUN_COLUMNS]), pd.DataFrame(cells)
        for name in by_cell.columns[by_cell.dtypes == "object"]:  # Parquet wants one type a column
            is_blank = by_cell[name].isna()
            by_cell[name] = np.nan if is_blank.all() else by_cell[name].astype(str).where(~is_blank)
        table = pd.concat([by_cell.iloc[by_run.pop("cell")].reset_index(drop=True), by_run], axis=1)
        for name in self._definition["indicators"]:
            table[name] = self._column(table, functools.partial(Scoring.score, name=name))
        scores = dict.fromkeys(self._definition["indicators"])
        first = ["problem", "algorithm", "seed", *scores, *_RUN_COLUMNS[1:-1]]
        return table[first + [name for name in table if name not in first]]

    def _cell_columns(self, cell: dict[str, Any]) -> dict[str, Any]:
        about = self._problems[cell["problem"]]
        columns = {name: (about | cell).get(name) for name in _CELL_COLUMNS}
        for name, value in about["options"].items():
            if name not in ("n_var", "n_obj"):
                columns[self._option_column(name)] = value
        for name, value in cell.get("settings", {}).items():
            columns[self._option_column(name, "setting")] = value
        return columns

    def _option_column(self, name: str, kind: str = "problem") -> str:
        is_reserved = name in (*_RUN_COLUMNS, *_CELL_COLUMNS, *INDICATORS)
        is_shared = kind == "problem" and name in self._setting_names
        return f"{kind}_{name}" if is_reserved or is_shared else name

    @functools.cached_property
    def _setting_names(self) -> list[str]:
        names = (name for cell in self._cells.values() for name in cell.get("settings", ()))
        return list(dict.fromkeys(names))

    def _custom_column(self, table: Any, score: Score, normalize: bool) -> np.ndarray:
        apply = functools.partial(Scoring.apply, score=score, normalize=normalize)
        return self._column(table, apply)

    def _column(self, table: Any, score: Any) -> np.ndarray:
        values = np.full(len(table), np.nan)
        for problem, rows in table[table["status"].isin(FEASIBLE)].groupby("problem", sort=False):
            pairs = zip(rows["algorithm"].tolist(), rows["seed"].tolist(), strict=True)
            fronts = [
                self._folder.runs[self._cells[problem, name]["key"]][seed].f for name, seed in pairs
            ]
            places = table.index.get_indexer(rows.index)
            values[places] = score(self._scoring(problem), fronts=fronts)
        return values

    def _scoring(self, problem: str) -> Scoring:
        if problem not in self._scorings:
            about = self._problems[problem]
            runs = (
                run for at in self._cells if at[0] == problem for run in self._runs(*at).values()
            )
            self._scorings[problem] = Scoring.of(
                [run.f for run in runs if run and run.is_feasible],
                about["reference"] and self._folder.reference(about["reference"]),
                about["n_obj"],
                self.labels(problem).maximize,
                self._definition["front_size"],
                coco.Reference(*about["coco"]) if "coco" in about else None,
            )
        return self._scorings[problem]

    def _adopt(self, record: dict[str, Any]) -> None:
        """Imported fronts count while their problem is the one that they were added to."""
        at = record["problem"], record["algorithm"]
        about = self._problems.get(record["problem"], {})
        if about.get("key") == record["problem_key"] and "settings" not in self._cells.get(at, {}):
            self._cells[at] = record

    def _runs(self, problem: str, algorithm: str) -> dict[int, Stored | None]:
        cell = self._cells.get((problem, algorithm), {})
        stored = self._folder.runs.get(cell.get("key"), {})
        return {seed: stored.get(seed) for seed in cell.get("seeds", self._seeds)}

    def _run(self, problem: str, algorithm: str, seed: int) -> Stored:
        self._check(problem, algorithm)
        run = self._folder.runs.get(self._cells[problem, algorithm].get("key"), {}).get(seed)
        if run is None:
            raise ValueError(f"there is no run of {algorithm} on {problem} with seed {seed}")
        return run

    def _check(self, problem: str, algorithm: str) -> None:
        if (problem, algorithm) not in self._cells:
            one_of("problem", problem, self.problems)
            one_of("algorithm", algorithm, [name for own, name in self._cells if own == problem])

    def _padded(self, problem: str, fronts: Sequence[np.ndarray]) -> np.ndarray:
        n_rows, n_obj = max(map(len, fronts), default=0), self._problems[problem].get("n_obj", 1)
        padded = np.full((len(fronts), n_rows, n_obj), np.nan)
        for slot, f in zip(padded, fronts, strict=True):
            slot[: len(f)] = f
        return padded


def _outcome(run: Stored | None, error: str | None) -> tuple[str, int, int, int, str]:
    """A run's columns after its seed."""
    if run is None:
        return "error" if error else "missing", 0, 0, 0, error or ""
    has_values = len(run.f) or run.n_failed < run.n_evals
    status = "ok" if run.is_feasible else "infeasible" if has_values else "empty"
    return status, run.n_evals, run.n_failed, len(_feasible(run)), ""


def _with_status(table: Any, scores: list[str]) -> Any:
    is_feasible = table["status"].isin(FEASIBLE)
    is_finite = np.isfinite(table.loc[is_feasible, scores].to_numpy(float)).all(1)
    table.loc[is_feasible, "status"] = np.where(is_finite, *FEASIBLE)
    return table


def _feasible(run: Stored) -> np.ndarray:
    return run.f if run.is_feasible else run.f[:0]
