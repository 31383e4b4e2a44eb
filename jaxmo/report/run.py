"""One run's report: what it says. `views` draws it."""

from typing import Any

import numpy as np

from jaxmo.core.checks import signs
from jaxmo.core.digest import design_names
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions
from jaxmo.front.pick import pick
from jaxmo.report import html
from jaxmo.store.files import require_writable, write_bytes

MAX_DESIGNS, _N_MOMENTS = 5000, 60
_BINDS = 0.05  # of a constraint's widest value


def write(result: Result, path: Any, title: str, chosen: Solutions | None) -> None:
    if result.shape:
        raise ValueError("a report is of one run; pick one, as in runs[0].report(path)")
    require_writable(path)
    write_bytes(path, html.page(title, _blocks(result, title, chosen)).encode())


def _blocks(result: Result, title: str, chosen: Solutions | None) -> list[Any]:
    from jaxmo.report import views

    front = result.front.trim()
    blocks = [html.heading(title, 1), html.paragraph(_summary(result), "lead")]
    if not len(front) or front.violation.any():
        front = result.population[np.flatnonzero(result.population.valid)].trim()
        if not len(front):
            return [*blocks, html.warning("No evaluation succeeded, so there is no front.")]
        front = front[front.violation == front.violation.min()]
        blocks.append(html.warning("No design was feasible. These violate the constraints least."))
    if len(front) > MAX_DESIGNS:
        blocks.append(html.note(f"{MAX_DESIGNS:,} of them, evenly taken, are shown."))
        kept = np.linspace(0, len(front) - 1, MAX_DESIGNS).astype(int)
        front = front[kept if chosen is None else np.union1d(kept[1:], [_marked(front, chosen)])]
    table, knee, binds = front.to_dataframe(), _marked(front, chosen), _binding(front, result)
    names = front.labels.constraint_names(front.g.shape[1]) if front.g.size else []
    if names:
        binding = [", ".join(np.array(names)[row]) for row in binds]
        table.insert(table.shape[1], "binding", binding, allow_duplicates=True)
    units = table.attrs["units"]
    titles = [f"{name} ({units[name]})" if name in units else name for name in table.columns]
    curves = _progress(result, front)
    scripts, drawn = views.linked(front, table, titles, knee, curves, _others(result, front))
    what = "the knee" if chosen is None else "the chosen design"

    blocks += [html.heading("The front"), html.note(views.HELP.format(what)), drawn["pairs"]]
    if front.f.shape[1] > views.MAX_PAIRED:
        blocks.append(html.note(f"Pairs of the first {views.MAX_PAIRED} objectives."))
    blocks += [html.heading("Parallel coordinates"), drawn["parallel"]]
    blocks += [html.heading("Designs"), drawn["table"]]
    if knee is not None:
        rows = zip(titles, map(_text, table.astype(object).iloc[knee]), strict=True)
        about = "It has the least sum of the objectives, each scaled to its range on the front."
        shown = html.table(["design", knee + 1], rows, about if chosen is None else "")
        blocks += [html.heading(what.capitalize()), shown]
    if names:
        blocks += [html.heading("Constraints"), _constraints(names, front.g, binds)]
    hint = "A compiled run keeps none unless asked: give optimize record=lambda r: r.front.f."
    return [*blocks, html.heading("Progress"), drawn.get("progress") or html.note(hint), scripts]


def _summary(result: Result) -> str:
    n = int((result.front.mask & (result.front.violation == 0)).sum())
    text = (
        f"{n:,} design{'s' * (n != 1)} on the front, from {int(result.n_evals):,} evaluations, "
        f"of which {int(result.n_failed):,} failed"
    )
    if n_known := vars(result).get("_n_known"):
        text += f", and {n_known:,} results that were known before"
    is_running = result.stop_reason == "running"
    return f"{text}. " + (
        "The run goes on." if is_running else f"Stopped by: {result.stop_reason}."
    )


def _others(result: Result, front: Solutions) -> Any:
    """The objectives of the latest other evaluations, or of a compiled run's population."""
    f = trail[1] if (trail := vars(result).get("_trail")) else result.population.trim().f
    is_shown = np.isin(design_names(f), design_names(front.f))
    return f[np.isfinite(f).all(1) & ~is_shown][-MAX_DESIGNS:]


def _marked(front: Solutions, chosen: Solutions | None) -> int | None:
    """The row of the chosen design, or else of the knee."""
    if chosen is not None:
        if (
            not isinstance(chosen, Solutions)
            or chosen.x.shape != front.x.shape[1:]
            or not (is_it := (front.x == chosen.x).all(1)).any()
        ):
            raise ValueError("chosen must be one design of this front, as pick(result) gives it")
        return int(is_it.argmax())
    if front.violation.any() or not np.isfinite(front.f).all(1).any():
        return None
    return int((front.f == pick(front).f).all(1).argmax())


def _binding(front: Solutions, result: Result) -> np.ndarray:
    """`(n, n_con)`: where a design has next to no slack."""
    seen = abs(np.vstack([front.g, result.population.trim().g]))
    return front.g >= -_BINDS * np.where(np.isfinite(seen), seen, 0).max(0)


def _constraints(names: list[str], g: Any, binds: np.ndarray) -> Any:
    rows = (
        (name, f"{at.sum()} of {len(at)}" if at.any() else "none", *map(_text, slacks))
        for name, at, *slacks in zip(names, binds.T, -g.max(0), -np.median(g, 0), strict=True)
    )
    about = f"One binds where its slack is within {_BINDS:.0%} of its widest value in the result."
    return html.table(
        ["constraint", "binds at designs", "least slack", "median slack"], rows, about
    )


def _progress(result: Result, front: Solutions) -> dict[str, tuple[Any, Any]]:
    """By what they show, evaluations and values."""
    import jax

    curves, sets = dict[str, Any](), []
    if trail := vars(result).get("_trail"):
        spent, f, g = trail
        moments = np.unique(np.linspace(spent.min(), spent.max(), _N_MOMENTS).round().astype(int))
        sets = [(n, f[(spent <= n) & (g <= 0).all(1)]) for n in moments]
    for path, values in jax.tree.leaves_with_path(result.history and result.history.values):
        assert result.history is not None
        n_evals, values = np.asarray(result.history.n_evals), np.asarray(values, float)
        if values.ndim == 1:
            curves[f"record{jax.tree_util.keystr(path)}"] = n_evals, values
        elif values.shape[1:] == result.front.f.shape and not sets:
            sets = list(zip(n_evals, values, strict=True))
    finite = front.f[np.isfinite(front.f).all(1)]
    if sets and len(finite) and not front.violation.any():
        sign = signs(front.labels.maximize, front.f.shape[1])
        best, span = (finite * sign).min(0), np.ptp(finite, axis=0)
        span = np.where(span > 0, span, np.maximum(abs(best), 1e-30))
        whole, *parts = (_volume((f * sign - best) / span) for f in (finite, *(f for _, f in sets)))
        label = "hypervolume, as a share of this front's"
        curves = {label: ([n for n, _ in sets], np.array(parts) / whole)} | curves
    return curves


def _volume(f: Any) -> float:
    import moocore

    f = f[np.isfinite(f).all(1) & (f < 1.1).all(1)]
    if f.shape[1] == 1 or not len(f):
        return 1.1 - f.min(initial=1.1)
    if f.shape[1] <= 4:
        return moocore.hypervolume(f, ref=1.1)
    draws: Any = np.random.default_rng(0).uniform(0, 1.1, (2000, 1, f.shape[1]))
    f = moocore.filter_dominated(f)[:500]
    return max((draws >= f[None]).all(2).any(1).mean(), 1e-9)


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)
