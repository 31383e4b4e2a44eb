"""The results of a study: opening them, adding to them, and their report."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

from jaxmo import indicators as ind
from jaxmo.core.checks import one_of, whole_number
from jaxmo.core.digest import digest
from jaxmo.store.files import write_bytes
from jaxmo.study.analysis import report
from jaxmo.study.analysis.comparisons import Comparisons
from jaxmo.study.analysis.imported import FrontReader
from jaxmo.study.running import chunks
from jaxmo.study.running.folder import Folder


class StudyResults(Comparisons):
    """The results of a study, from `Study.run` or `load_study`.

    Its methods share these arguments.

    Args:
        problem: a problem's label.
        algorithm: an algorithm's label.
        seed: one of the study's seeds.
        indicator: the name of a score column; by default the first.
        alpha: the level of significance.
        path: the file to write.

    Attributes:
        table: a pandas table with a row for each run: its status, settings and scores.

    Examples:
        >>> study = mo.Study(problems=["zdt1"], algorithms=["nsga2"], seeds=3, max_evals=2000)
        >>> study.run("study").algorithms
        ['NSGA2']
    """

    def add_fronts(
        self,
        problem: str,
        algorithm: str,
        fronts: Any,
        *,
        columns: Sequence[str | int] | None = None,
        runs: str | int | None = None,
        violation: str | int | None = None,
        decimal: str | None = None,
        header: bool | None = None,
    ) -> list[str]:
        """Store another library's runs as the algorithm of that label, and rescore.

        Dominated points are dropped. Returns a line for each file or table that says which columns
        were taken, and how many rows were infeasible or not finite.

        Args:
            algorithm: a label for these runs.
            fronts: a file, a pandas table, an array `(n, n_obj)` or `(runs, n, n_obj)`, or a list
                of them, in the problem's own signs and units.
            columns: each objective's, by title or by number from 1. A minus turns its sign.
            runs: the column that tells runs apart, "blocks" if empty lines do, or "none".
            violation: the column that is positive in infeasible rows, or "none".
            decimal: the decimal mark, "." or ",".
            header: whether there is a row of titles.
        """
        about = self._problems[one_of("problem", problem, self.problems)]
        labels = self.labels(problem)
        if "settings" in self._cells.get((problem, algorithm), {}) or "n_obj" not in about:
            raise ValueError(f"{algorithm} on {problem} is the study's own; choose another label")
        n_obj = about["n_obj"]
        names = labels.columns(n_obj, about["n_var"], 0)
        options = columns, runs, violation, decimal, header
        reader = FrontReader(names[:n_obj], names[n_obj:], labels.maximize, *options)
        found = [ind.merged_front(f, maximize=labels.maximize) for f in reader.read(fronts)]
        key = digest(["imported", *found])
        self._folder.add_chunk(chunks.encode_imported(key, found))
        record = {
            "problem": problem,
            "algorithm": str(algorithm),
            "class": str(algorithm),
            "key": key,
            "problem_key": about["key"],
            "seeds": list(range(len(found))),
        }
        self._folder.add_import(record)
        self._adopt(record)
        self._scorings.pop(problem, None)
        vars(self).pop("table", None)
        return reader.notes

    def report(self, path: Any, *, control: str | None = None) -> None:
        """Write one self-contained HTML page.

        Args:
            control: the algorithm that the others are tested against; by default the first.
        """
        write_bytes(path, report.page(self, control).encode())

    def __repr__(self) -> str:
        return f"StudyResults({len(self._cells)} cells in {self._folder.path})"


def load_study(
    folder: Any, *, revision: int | None = None, front_size: int | None = None
) -> StudyResults:
    """Open a study folder, finished or not. It needs none of the code that made it.

    Args:
        folder: the study's folder.
        revision: an earlier study of the folder, counted from 1.
        front_size: as in `Study`.

    Examples:
        >>> study = mo.Study(problems=["zdt1"], algorithms=["nsga2"], seeds=3, max_evals=2000)
        >>> _ = study.run("study")
        >>> len(mo.load_study("study").table)
        3
    """
    store = _existing(folder)
    definitions = store.definitions()
    last = len(definitions)
    revision = last if revision is None else whole_number("revision", revision, 1, last)
    definition = definitions[revision - 1]
    if front_size is not None:
        definition["front_size"] = whole_number("front_size", front_size, 1)
    store.scan()
    return StudyResults(store, definition)


def merge_studies(folders: Iterable[Any], into: Any) -> StudyResults:
    """Copy the folders of a study's shards into one, and open it.

    Args:
        folders: those of the shards.
        into: the folder to copy them to.

    Examples:
        >>> study = mo.Study(problems=["zdt1"], algorithms=["nsga2"], seeds=3, max_evals=2000)
        >>> shards = [study.run(f"part{k}", shard=f"{k}/2") for k in (1, 2)]
        >>> len(mo.merge_studies(["part1", "part2"], "whole").table)
        3
    """
    folders = [folders] if isinstance(folders, str | os.PathLike) else folders
    sources = [_existing(folder) for folder in folders]
    latest = [source.definitions()[-1] for source in sources]
    contents = {
        tuple((cell["problem"], cell["algorithm"], cell.get("key")) for cell in d["cells"])
        for d in latest
    }
    if len(contents) != 1:
        raise ValueError(
            "these folders are not shards of one study: their settings or versions differ"
        )
    target, definition = Folder(into), latest[0]
    target.require_ours()
    for cell, *same in zip(*(d["cells"] for d in latest), strict=True):
        cell["error"] = next(filter(None, (each["error"] for each in (cell, *same))), None)
    seeds = [range(d["seeds"]) if isinstance(d["seeds"], int) else d["seeds"] for d in latest]
    if any(d["seeds"] != definition["seeds"] for d in latest):
        definition["seeds"] = sorted(set().union(*seeds))
    target.merge(sources)
    target.define({key: value for key, value in definition.items() if key != "time"})
    results = load_study(into)
    results._save_table()
    return results


def _existing(path: Any) -> Folder:
    folder = Folder(path)
    if not folder.definitions():
        raise FileNotFoundError(f"{path} holds no study; name the folder that one was run into")
    return folder
