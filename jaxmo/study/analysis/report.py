"""The report: one HTML page with no script and nothing to fetch."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxmo import plot
from jaxmo.core.checks import one_of
from jaxmo.report import html
from jaxmo.report.tables import Table
from jaxmo.study.analysis.comparisons import Comparisons
from jaxmo.study.analysis.stored_runs import FEASIBLE

# Beyond these, a sweep is shown by its best variant, and problems only in the tables.
_MAX_ALGORITHMS, _MAX_PICTURED = 10, 12


def page(results: Comparisons, control: str | None = None) -> str:
    control = control and one_of("algorithm", control, results.algorithms)
    return html.page("Study report", _sections(results, control))


def shortlist(results: Comparisons, control: str | None = None) -> Comparisons:
    """The results, or of a large sweep each class's variant of best mean rank, and the control."""
    if len(results.algorithms) <= _MAX_ALGORITHMS:
        return results
    scores = results._scores(None)
    cost = scores.sign * scores.table[scores.name]
    costs = scores.table.assign(cost=cost.where(np.isfinite(cost), np.inf))
    medians = costs.groupby(["class", "algorithm", "problem"], sort=False)["cost"].median()
    ranks = medians.groupby("problem").rank().groupby(["class", "algorithm"], sort=False).mean()
    best = ranks.groupby("class", sort=False).idxmin()
    if len(best) == len(ranks):  # many algorithms, but no sweep
        return results
    return results.select(algorithms=[name for _, name in best] + [control] * bool(control))


def _sections(whole: Comparisons, control: str | None) -> Iterator[str]:
    results = shortlist(whole, control)
    winners = results.winners()
    yield html.heading("Who wins where", 1)
    yield html.paragraph(_headline(winners.frame, results.indicators[0]), "lead")
    if results is not whole:
        yield html.warning(
            f"Of {len(whole.algorithms)} variants, each algorithm's best is compared here. It was "
            "picked on these same runs, which flatters it; confirm it with new seeds."
        )
    yield from _warnings(whole)
    yield winners.block()
    for name in results.indicators:
        yield html.heading(name)
        yield results.compare(name, control=control).block()
        yield html.blocks().folded("Summary of each cell", results.summary(name).block())
    if len(winners.frame) > 1 and len(results._scores(None).algorithms) > 1:
        yield from _across_problems(results)
    if "shortfall" in results.indicators and results._definition["n_records"]:
        yield from _targets(results)
    yield from _sweeps(whole)
    for problem in winners.frame.index[:_MAX_PICTURED]:
        yield html.heading(problem)
        yield from _problem(results.select(problems=problem), problem)
    if len(winners.frame) > _MAX_PICTURED:
        yield html.note(f"Only the first {_MAX_PICTURED} problems are drawn.")
    yield from _method(results)


def _headline(winners: Any, indicator: str) -> str:
    clear, parts = winners[winners["verdict"] == "clear"], []
    for name, rows in sorted(clear.groupby("best"), key=lambda item: -len(item[1])):
        where = ", ".join(rows.index) if len(rows) <= 5 else f"{len(rows)} problems"
        parts.append(f"{name} wins clearly on {where}.")
    if n_open := len(winners) - len(clear):
        parts.append(f"On {n_open} of {len(winners)} problems there is no clear winner.")
    return f"By {indicator}: {' '.join(parts)}"


def _warnings(results: Comparisons) -> Iterator[str]:
    counts, n = results.table["status"].value_counts(), len(results.table)
    meanings = {
        "missing": "have not been run yet and are left out",
        "error": "ended in an error and are left out",
        "unscored": "have a score that is not finite, and rank last by that one",
        "infeasible": "found no feasible design and rank last",
        "empty": "had only failed evaluations and rank last",
    }
    for status, meaning in meanings.items():
        if status in counts:
            yield html.warning(f"{counts[status]:,} of {n:,} runs {meaning}.")
    for (problem, algorithm), error in list(results.errors.items())[:_MAX_PICTURED]:
        yield html.warning(f"{algorithm} on {problem}: {error}")


def _across_problems(results: Comparisons) -> Iterator[str]:
    test = results.friedman()

    def draw(figure: Any) -> None:
        plot.critical_difference(test.ranks, test.critical_difference, ax=figure.add_subplot())

    yield html.heading("Across problems")
    yield html.image("mean ranks", (8, 1.6 + 0.17 * len(test.ranks)), draw)
    yield html.note(
        f"Mean ranks by median {results.indicators[0]}; Friedman's test gives "
        f"p = {test.p_value:.2g}. Bars join algorithms that Nemenyi's test cannot tell apart "
        "at 0.05."
    )


def _targets(results: Comparisons) -> Iterator[str]:
    def draw(figure: Any) -> None:
        ax = plot.convergence(results.targets_reached(max_runs=15), ax=figure.add_subplot())
        ax.set(xscale="log", ylabel="share of targets reached")

    yield html.heading("COCO's targets")
    yield html.image("targets reached", (7, 4), draw)
    yield html.note(
        "58 shortfalls from 1 to -0.0001 on each problem, reached by the fronts recorded so far. "
        "COCO itself scores all that was evaluated; a large keep_best comes close to that."
    )


def _sweeps(results: Comparisons) -> Iterator[str]:
    shares, table = results.sensitivity(), results.table
    if shares.frame.empty:
        return
    yield html.heading("Which settings matter")
    yield Table.of(shares.frame["share"].unstack(sort=False).round(3), shares.caption).block()
    groups = list(shares.frame.groupby(["problem", "class"], sort=False))
    for (problem, kind), rows in groups[:_MAX_PICTURED]:
        main_effects = rows["share"].droplevel([0, 1]).iloc[:-2].fillna(0)
        if settings := list(main_effects.nlargest(3).index):
            runs = table[(table["problem"] == problem) & (table["class"] == kind)]
            yield html.heading(f"{kind} on {problem}", 3)
            yield _settings_picture(runs, kind, settings, results.indicators[0])


def _settings_picture(runs: Any, kind: str, settings: list[str], indicator: str) -> str:
    n_panels = len(settings) + (len(settings) > 1)

    def draw(figure: Any) -> None:
        axes = figure.subplots(1, n_panels, squeeze=False)[0]
        for ax, setting in zip(axes, settings, strict=False):
            plot.marginal(runs, setting, indicator, ax=ax)
        if len(settings) > 1:
            plot.heatmap(runs, settings[0], settings[1], indicator, ax=axes[-1])

    return html.image(f"settings of {kind}", (3.7 * n_panels, 3), draw)


def _problem(results: Comparisons, problem: str) -> Iterator[str]:
    indicator = results.indicators[0]
    runs = results.table[np.isfinite(results.table[indicator])]
    if runs.empty:
        yield html.paragraph("No run found a feasible front.")
        return
    fronts = {
        name: results.front(problem, name, own.sort_values(indicator)["seed"].iloc[len(own) // 2])
        for name, own in runs.groupby("algorithm", sort=False)
    }
    reference = results.reference(problem)
    true_front = reference if results.scoring["reference"].iloc[0] == "true front" else None
    curves = results.convergence(problem, max_runs=30) if results._definition["n_records"] else {}

    def draw(figure: Any) -> None:
        n = 3 if curves else 2
        ax = figure.add_subplot(1, n, 1, projection="3d" if reference.shape[1] == 3 else None)
        plot.front(fronts, true_front=true_front, ax=ax).set_title("the median run of each")
        plot.boxes(runs, indicator, ax=figure.add_subplot(1, n, 2))
        if curves:
            shown = {name: curves[name] for name in fronts if name in curves}
            ax = plot.convergence(shown, ax=figure.add_subplot(1, n, 3))
            ax.set_ylabel(plot.style.text(indicator))

    yield html.image(f"fronts and scores on {problem}", (13 if curves else 10, 4), draw)


def _method(results: Comparisons) -> Iterator[str]:
    yield html.heading("Method")
    table, thinned = results.table, results._definition["front_size"]
    budgets = table.groupby("problem")["max_evals"].max().astype("Int64")
    scoring = results.scoring.assign(max_evals=budgets)
    for name in ("ideal", "nadir"):
        scoring[name] = [", ".join(f"{value:.4g}" for value in point) for point in scoring[name]]
    caption = (
        "Every indicator is taken on objectives scaled so that the ideal is 0 and the nadir 1."
    )
    yield Table.of(scoring, caption).block()
    cells = table[table["status"].isin(FEASIBLE)].groupby(["problem", "algorithm"], sort=False)
    sizes = cells["front_size"].median()
    if thinned:
        caption = f"Median front sizes; each was thinned to at most {thinned}."
    else:
        caption = "Median front sizes; larger ones score better, and front_size thins all alike."
    if len(sizes):
        yield Table.of(sizes.unstack(sort=False), caption).block()
    for about in results.made_with:
        if "jax" in about:
            yield html.note(
                "Made with " + ", ".join(f"{key} {value}" for key, value in about.items())
            )
        else:
            yield html.note("Some fronts were imported; their budgets are not known.")
