"""The log of a costly function: lines of JSON, most of them one evaluation each."""

import dataclasses
import json
import math
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmo.core.aux import from_json, stacked, to_json
from jaxmo.core.digest import design_names, digest
from jaxmo.core.labels import Labels
from jaxmo.core.problem import Problem
from jaxmo.core.solutions import Solutions
from jaxmo.core.values import Trial
from jaxmo.store import fingerprint, migrations
from jaxmo.store.files import check_format, make_folder, sync_folder

FORMAT, VERSION = "jaxmo evaluation log", 3


class Entry(NamedTuple):
    """`run` names the run that asked for it, if any did, which had by then spent `n_evals`."""

    trial: Trial
    name: int  # of its design
    run: str | None
    n_evals: int


class EvaluationLog:
    """Lines are only ever appended, so a crash can cost at most the one being written.

    A line with "format" says which function the log belongs to from there on, and one with "ended"
    that the errors at the end of a run were no outage.
    """

    def __init__(
        self, problem: Problem, accept_changes: bool, witness: fingerprint.Witness | None
    ) -> None:
        assert problem.host is not None
        self.path, self._problem = Path(problem.host.log), problem
        self.identity = {
            place: value
            for place, value in fingerprint.identity_of(problem).items()
            if not place.startswith(fingerprint.REPAIR)  # the log holds repaired designs
        }
        self._entries: list[Entry] = []
        self._ends: set[tuple[str, int]] = set()  # a run, and how many entries its end came after
        self._results: dict[int, list[Trial]] = {}  # by design
        self._n_waived = 0  # entries from before changes were last accepted
        self._reference: Any = None  # a design with its values, as evidence in their place
        self._witness = witness
        self._claim: Any = None
        make_folder(self.path.parent)
        self._appending = self._lock("lock")
        with self._appending:
            stored = self._read()
            if not self._results:
                self._take_over(stored)
                return
        changed = self._changes(stored)
        if not changed and not accept_changes and witness and not self._is_confirmed(witness):
            changed = [witness.CHANGE]
        if changed and not (accept_changes and fingerprint.are_code(changed)):
            raise fingerprint.refusal(self.path, changed)
        self.identity |= {place: None for place, value in stored["identity"].items() if not value}
        if accept_changes and (
            len(self._entries) > self._n_waived or (self._reference and witness)
        ):
            self._n_waived, self._reference = len(self._entries), None
            self.note_function(accepted=True)
        elif changed or any(stored.get(k) != self._header()[k] for k in ("identity", "labels")):
            self.note_function()

    def find(self, names: list[int], once: bool) -> list[Trial | None]:
        """Those designs' results, unless the function raised. With `once`, none serves twice."""
        if not once:
            return [self._results.get(name, [None])[0] for name in names]
        unused = {name: iter(self._results.get(name, ())) for name in names}
        return [next(unused[name], None) for name in names]

    def entries_of(self, run: str, first: np.ndarray) -> list[Entry]:
        """Without the errors that may have been an outage. `first` are the run's first designs."""
        entries = self._entries
        if any(entry.run is None for entry in entries):
            entries = migrations.with_runs(entries, run, first, self._problem.space)
        own: list[Entry] = []
        errors: list[Entry] = []  # since the last result
        for i, entry in enumerate(entries):
            if entry.run == run:
                # A run that went on from before them has not counted them.
                errors = [error for error in errors if error.n_evals < entry.n_evals]
                errors.append(entry)
            if (entry.run == run and entry.trial.error is None) or (run, i + 1) in self._ends:
                own += errors
                errors = []
        return own

    def add(self, trials: Sequence[Trial], run: str, n_evals: int) -> None:
        host, lines = self._problem.host, []
        assert host is not None
        for i, trial in enumerate(trials):
            values = (
                [math.nan] * (host.n_obj + host.n_con) if trial.values is None else trial.values
            )
            # JSON has no NaN or infinity, so those are written as text.
            plain = [float(value) if math.isfinite(value) else str(value) for value in values]
            line = {"x": trial.x.tolist(), "f": plain[: host.n_obj], "g": plain[host.n_obj :]}
            line |= {"run": run, "n_evals": n_evals + i}
            line |= {} if trial.aux is None else {"aux": to_json(trial.aux)}
            lines.append(line | ({} if trial.error is None else {"error": trial.error}))
        with self._appending:
            self._append(lines)
        names = design_names(np.array([trial.x for trial in trials]))
        for i, (name, trial) in enumerate(zip(names, trials, strict=True)):
            self._keep(Entry(trial, name, run, n_evals + i))
        if self._results:
            self.close()

    def note_end(self, run: str) -> None:
        with self._appending:
            self._append([{"ended": run}])
        self._ends.add((run, len(self._entries)))

    def note_function(self, **more: Any) -> None:
        with self._appending:
            self._append([self._header() | more])

    def leave_evidence(self) -> None:
        """Where all of its results have been waived."""
        if self._witness and not self._reference and not self._successes_from(self._n_waived):
            self._reference = self._witness.reference(*self._results_from(0), self._problem)
            if self._reference:
                with self._appending:
                    self._append([{"reference": self._reference}])

    def close(self) -> None:
        if self._claim is not None:
            self._claim.release()
            self._claim = None

    def _keep(self, entry: Entry) -> None:
        self._entries.append(entry)
        if entry.trial.error is None:
            self._results.setdefault(entry.name, []).append(entry.trial)

    def _header(self) -> dict[str, Any]:
        problem, host = self._problem, self._problem.host
        assert host is not None
        catalogues = fingerprint.catalogues_of(problem.space)
        return {
            "format": FORMAT,
            "version": VERSION,
            "n_var": problem.n_var,
            "n_obj": host.n_obj,
            "n_con": host.n_con,
            "args": digest(jax.tree.map(np.array, problem.args)),
            "catalogue": digest(catalogues),
            "function_version": str(host.version),
            "identity": self.identity,
            "labels": json.loads(json.dumps(dataclasses.asdict(problem.labels))),
        }

    def _changes(self, stored: dict[str, Any]) -> list[str]:
        def parts(header: dict[str, Any]) -> fingerprint.Parts:
            names = "n_var", "n_obj", "n_con", "args", "catalogue"
            known = {name: None if header[name] is None else str(header[name]) for name in names}
            return known | {
                fingerprint.VERSION: header["function_version"],
                fingerprint.IDENTITY: header["identity"],
            }

        return fingerprint.changes(parts(stored), parts(self._header()))

    def _take_over(self, stored: dict[str, Any] | None) -> None:
        """A log without a result is for any function, unless another is at its first call."""
        is_same = stored is not None and not self._changes(stored)
        claim = self._lock("claim")
        try:
            claim.acquire(blocking=False)
            self._claim = claim
        except TimeoutError:
            if not is_same:
                raise ValueError(
                    f"{self.path} is in use by a job with another function; name another file"
                ) from None
        if not is_same:
            self._entries.clear()
            self._append([self._header() | {"anew": True}])
            sync_folder(self.path.parent)

    def _is_confirmed(self, witness: fingerprint.Witness) -> bool:
        if self._reference:
            return witness.confirms_reference(self._reference, self._problem)
        return witness.confirms(*self._results_from(self._n_waived), self._problem, are_raw=True)

    def _successes_from(self, start: int) -> list[Trial]:
        trials = (entry.trial for entry in self._entries[start:])
        return [trial for trial in trials if trial.values is not None and trial.error is None]

    def _results_from(self, start: int) -> tuple[np.ndarray, np.ndarray]:
        """The designs and values of the entries from that one on."""
        trials = self._successes_from(start)
        x, values = np.array([t.x for t in trials]), np.array([t.values for t in trials])
        return (x, values) if trials else (np.zeros((0, 0)), np.zeros((0, 0)))

    def _lock(self, purpose: str) -> Any:
        """A hidden file beside the log. Appends need one, as they are not atomic over NFS."""
        import filelock

        path = self.path.resolve()
        return filelock.FileLock(path.with_name(f".{path.name}.{purpose}"), thread_local=False)

    def _append(self, lines: list[dict[str, Any]]) -> None:
        with self.path.open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            if file.read(1) not in (b"", b"\n"):  # a crash tore the last line
                file.write(b"\n")
            file.write("".join(json.dumps(line) + "\n" for line in lines).encode())
            file.flush()
            os.fsync(file.fileno())

    def _read(self) -> Any:
        """Fills in the entries, and returns the last line about the function."""
        found = _Contents.of(self.path)
        for entry in found.entries:
            self._keep(entry)
        self._ends, self._n_waived, self._reference = found.ends, found.n_waived, found.reference
        return found.header


@dataclasses.dataclass
class _Contents:
    header: Any = None  # the last
    entries: list[Entry] = dataclasses.field(default_factory=list)
    ends: set[tuple[str, int]] = dataclasses.field(default_factory=set)
    n_waived: int = 0
    reference: Any = None

    @classmethod
    def of(cls, path: Path) -> "_Contents":
        texts = path.read_bytes().splitlines() if path.exists() else []
        lines, found, n_damaged = [_parsed(text) for text in texts if text.strip()], cls(), 0
        if not lines:
            return found
        check_format(lines[0], FORMAT, VERSION, str(path))
        for line in lines if lines[0]["version"] == VERSION else migrations.log_lines(lines):
            if "format" in line:
                check_format(line, FORMAT, VERSION, str(path))
                found.header = line
                found.entries = [] if line.get("anew") else found.entries
                if line.get("accepted"):
                    found.n_waived, found.reference = len(found.entries), None
            elif "reference" in line:
                found.reference = line["reference"]
            elif "ended" in line:
                found.ends.add((line["ended"], len(found.entries)))
            else:
                try:
                    found.entries.append(_entry(line, found.header))
                except (ValueError, KeyError, TypeError):
                    n_damaged += 1
        if n_damaged:
            warnings.warn(f"skipped {n_damaged} damaged line(s) of {path}", stacklevel=3)
        return found


def load_log(path: Any) -> Any:
    """Every evaluation in a host function's log, as a pandas table in your own names and values.

    It has a front's columns, with each constraint as the function returned it, and
    `error`. A log of an earlier release has names once a run has opened it.

    Args:
        path: the file that `log=` named.

    Examples:
        >>> pipe = mo.Problem.from_host(list, lower=[1], upper=4, n_obj=1, log="pipe.jsonl")
        >>> _ = pipe.evaluate([[2], [3]])
        >>> mo.load_log("pipe.jsonl")["x1"].tolist()
        [2.0, 3.0]
    """
    if (found := _Contents.of(Path(path).resolve(strict=True))).header is None:
        raise ValueError(f"{path} is empty")
    header = found.header
    # An evaluation that two runs have used has a line for each, and a noisy one may come again.
    seen: dict[Any, Trial] = {}
    for entry in found.entries:
        seen.setdefault(
            (entry.name, np.asarray(entry.trial.values).tobytes(), entry.trial.error), entry.trial
        )
    trials, n = list(seen.values()), len(seen)
    x = np.reshape([trial.x for trial in trials], (n, header["n_var"]))
    values = np.reshape(
        [np.asarray(trial.values) for trial in trials], (n, header["n_obj"] + header["n_con"])
    )
    rows = Solutions.of(x, *np.hsplit(values, [header["n_obj"]]))
    auxes = [trial.aux for trial in trials]
    aux = stacked(auxes, (n,)) if any(each is not None for each in auxes) else None
    table = rows.replace(labels=Labels.from_json(header.get("labels", {})), aux=aux).to_dataframe()
    table.insert(table.shape[1], "error", [trial.error for trial in trials], allow_duplicates=True)
    return table.drop(columns="violation", errors="ignore")


def _parsed(text: bytes) -> dict[str, Any]:
    try:
        return dict(json.loads(text))
    except (ValueError, TypeError):
        return {}


def _entry(line: dict[str, Any], header: dict[str, Any]) -> Entry:
    x = np.array(line["x"], float).reshape(header["n_var"])
    values = np.array(line["f"] + line["g"], float).reshape(header["n_obj"] + header["n_con"])
    trial = Trial(x, values=values, aux=from_json(line.get("aux")), error=line.get("error"))
    return Entry(trial, design_names(x[None])[0], line["run"], line["n_evals"])
