"""jaxmo run: optimise one problem with one algorithm, over one or many seeds."""

import argparse
import sys
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxmo import algorithms, indicators, plot
from jaxmo.core.checks import one_of, signs
from jaxmo.core.problem import Problem
from jaxmo.core.result import Result
from jaxmo.host.user_files import load_algorithm, load_problem
from jaxmo.plot.files import picture
from jaxmo.report.tables import as_csv
from jaxmo.run.defaults import default_algorithm
from jaxmo.run.optimize import optimize
from jaxmo.run.optimize_many import optimize_many
from jaxmo.run.options import seed_array
from jaxmo.store.checkpoint import Saved
from jaxmo.store.files import require_writable, write_bytes

_WORDS = {"true": True, "false": False, "none": None}
_PLOTTED_RUNS = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("algorithm", nargs="?", help="a name from `jaxmo list`, or file.py:object; optional")
    add("problem", help="a name from `jaxmo list`, or file.py:object")
    add("--seeds", default="1", help="a count, a range such as 10-19, or a list such as 3,7")
    add("--max-evals", type=_value, default=20_000, help="the budget of a run (default 20000)")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="an algorithm setting")
    add("--n-var", type=_value, help="the number of variables of a benchmark")
    add("--n-obj", type=_value, help="the number of objectives of a benchmark")
    add("--out", type=Path, metavar="FILE.csv", help="write the fronts")
    add("--plot", type=Path, metavar="FILE.png", help="draw the fronts (png, pdf or svg)")
    add("--report", type=Path, metavar="FILE.html", help="write a page about the first run")
    add("--checkpoint", type=Path, metavar="FILE.npz", help="save to it, and go on from it")
    add("--max-seconds", type=float, help="stop after this wall time")
    add("--quiet", action="store_true", help="show no progress bar")


def execute(args: argparse.Namespace) -> int:
    if args.algorithm is None and args.problem.lower() in algorithms.ALGORITHMS:
        raise ValueError(f"name a problem too, as in: jaxmo run {args.problem} zdt1")
    options = {name: getattr(args, name) for name in ("n_var", "n_obj")}
    problem = load_problem(args.problem, {k: v for k, v in options.items() if v is not None})
    settings, seeds = dict(map(_setting, args.set)), _seeds(args.seeds)
    watching = {"checkpoint": args.checkpoint, "max_seconds": args.max_seconds}
    if len(seeds) > 1 and any(value is not None for value in watching.values()):
        raise ValueError("--checkpoint and --max-seconds are for one seed; a study keeps many")
    if args.algorithm is None and not settings and args.checkpoint and args.checkpoint.is_file():
        algorithm = Saved.read(args.checkpoint).algorithm(
            default_algorithm(problem, args.max_evals)
        )
    elif args.algorithm is None:
        algorithm = default_algorithm(problem, args.max_evals).replace(**settings)
    else:
        algorithm = load_algorithm(args.algorithm, settings)
    paths = [path for path in (args.out, args.plot, args.report, args.checkpoint) if path]
    for path in paths:
        require_writable(path)
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("two of --out, --plot, --report and --checkpoint name the same file")
    if args.plot:
        one_of("plot format", args.plot.suffix.lower(), [".png", ".pdf", ".svg"])

    began = time.perf_counter()
    common = {"max_evals": args.max_evals, "progress": sys.stderr.isatty() and not args.quiet}
    common |= {"record": _objectives} if args.report or args.checkpoint else {}
    if len(seeds) == 1:  # so that the bar counts evaluations
        runs = _as_batch(optimize(problem, algorithm, key=seeds[0], **common, **watching))
    else:
        runs = optimize_many(problem, algorithm, seeds=seeds, **common)
    seconds = time.perf_counter() - began

    if args.out:
        _write_fronts(args.out, runs, seeds)
    title = f"{type(algorithm).__name__} on {problem.name}"
    count = "1 run" if len(seeds) == 1 else f"{len(seeds):,} runs"
    print(f"{title}: {count} of {runs.n_evals[0]:,} evaluations in {seconds:.1f} s, with compiling")
    true_front = None if problem.true_front is None else problem.pareto_front()
    _print_summary(problem, runs, true_front)
    if args.plot:
        _draw(args.plot, title, runs, true_front)
    if args.report:
        runs[0].report(args.report, title=title)
    for path in paths:
        print(f"wrote {path}")
    return 130 if "interrupted" in runs.stop_reason else 0


def _objectives(result: Result) -> Any:
    return result.front.f


def _as_batch(result: Result) -> Result:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[None], result.replace(state=None))


def _value(text: str) -> Any:
    if "," in text:
        return [_value(part) for part in text.strip("[]()").split(",")]
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            pass
    return _WORDS.get(text.strip().lower(), text.strip())


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"--set takes name=value, as in pop_size=50, not {text!r}")
    return name.strip().replace("-", "_"), _value(value)


def _seeds(text: str) -> np.ndarray:
    first, dash, last = text.partition("-")
    try:
        if "," in text:
            seeds: Any = [int(part) for part in text.split(",") if part.strip()]
        else:
            seeds = range(int(first), int(last) + 1) if dash else int(text)
    except ValueError:
        raise ValueError(
            f"--seeds takes a count, a range (10-19) or a list (3,7), not {text!r}"
        ) from None
    return seed_array(seeds)


def _print_summary(problem: Problem, runs: Result, true_front: np.ndarray | None) -> None:
    front = runs.front
    feasible = front.mask
    rows: dict[str, Any] = {"front size": front.mask.sum(-1)}
    if feasible.any() and front.f.shape[-1] <= 4:
        ref = _reference_point(problem, front.f[feasible] if true_front is None else true_front)
        rows[f"hypervolume at ({', '.join(f'{r:.4g}' for r in ref)})"] = indicators.hypervolume(
            front.f, ref=ref, mask=feasible, maximize=problem.maximize
        )
    if feasible.any() and true_front is not None:
        rows["IGD"] = indicators.igd(front.f, true_front, mask=feasible)
    width = max(map(len, rows))
    print(f"{'':{width}} {'min':>10} {'median':>10} {'max':>10}")
    for name, values in rows.items():
        cells = (f"{summary(np.asarray(values)):10.5g}" for summary in (np.min, np.median, np.max))
        print(f"{name:{width}}", *cells)
    if runs.n_failed.any():
        print(f"{runs.n_failed.sum():,} of {runs.n_evals.sum():,} evaluations failed (NaN)")
    if not feasible.any(-1).all():
        print(f"{(~feasible.any(-1)).sum()} of {len(runs)} runs found no feasible design")


def _reference_point(problem: Problem, f: Any) -> np.ndarray:
    """A tenth of each objective's range beyond its worst value."""
    sign = signs(problem.maximize, f.shape[-1])
    f = np.nan_to_num(f * sign, posinf=0, neginf=0)
    span = np.ptp(f, axis=0)
    return (f.max(0) + 0.1 * np.where(span > 0, span, 1)) * sign


def _write_fronts(path: Path, runs: Result, seeds: np.ndarray) -> None:
    table = runs.front.to_dataframe()
    table.insert(0, "seed", seeds[table.pop("run")], allow_duplicates=True)
    write_bytes(path, as_csv(table))


def _draw(path: Path, title: str, runs: Result, true_front: np.ndarray | None) -> None:
    shown = min(len(runs), _PLOTTED_RUNS)
    label = f"fronts of {shown} runs" if shown > 1 else "front"

    def draw(figure: Any) -> None:
        ax = figure.add_subplot(projection="3d" if runs.front.f.shape[-1] == 3 else None)
        plot.front({label: runs.front[:shown]}, true_front=true_front, ax=ax)
        ax.set_title(plot.style.text(title))

    write_bytes(path, picture(draw, (6, 4.5), path.suffix[1:].lower(), dpi=130)[0])
