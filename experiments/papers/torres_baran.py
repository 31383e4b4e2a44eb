"""Torres and Barán (2015): Moore and Chapman's MOPSO beside NSGA-II, at 2 to 20 objectives."""

import functools

import jax
import numpy as np
from scipy import stats

import jaxmo as mo
from experiments.pages import grid, table
from experiments.papers.common import Paper, cell, claim, claims, is_lower, main, with_interval
from jaxmo import indicators as ind

PROBLEMS = ("dtlz1", "dtlz2", "dtlz3", "dtlz4", "dtlz6")  # the paper's "DTLZ5" is DTLZ6
OBJECTIVES = (2, 3, 4, 5, 6, 12, 20)
NAMES = ("NSGA-II", "MOPSO")
TABLES = {"dtlz1-m6": ("dtlz1", 6), "dtlz4-m20": ("dtlz4", 20)}


def algorithms(size: int) -> dict[str, mo.Algorithm]:
    return dict(
        zip(NAMES, (mo.NSGA2(pop_size=size), mo.MooreChapmanMOPSO(pop_size=size)), strict=True)
    )


def compared(paper: Paper, name: str, n_obj: int, size: int) -> dict[str, list[np.ndarray]]:
    """Each metric's values over the seeds, for NSGA-II and for MOPSO."""
    with jax.enable_x64(name == "dtlz4"):
        results = paper.run(
            f"{name}_{n_obj}_{size}",
            problems={name: mo.problems.get(name, n_obj=n_obj)},
            algorithms=algorithms(size),
            seeds=10,
            max_evals=(3 if paper.quick else 100) * size,
            indicators=["onvg"],
            reference_size=100,
        )
    a, b = (results.fronts(name, algorithm) for algorithm in NAMES)
    rows = size if paper.quick else 1000  # one shape, so that the indicators compile once
    a, b = (
        np.pad(f, [(0, 0), (0, max(rows - f.shape[1], 0)), (0, 0)], constant_values=np.nan)
        for f in (a, b)
    )
    both = ((a, b), (b, a))
    distance = [
        np.linalg.norm(f, axis=2) - 1 if name != "dtlz1" else (f.sum(2) - 0.5) / n_obj**0.5
        for f in (a, b)
    ]
    with jax.enable_x64(True):
        metrics = {
            "onvg": [cell(results, name, algorithm, "onvg") for algorithm in NAMES],
            "coverage": [ind.coverage(*pair, strict=True) for pair in both],
            "complementary_coverage": [ind.complementary_coverage(*pair) for pair in both],
            "multiplicative_epsilon": [
                ind.multiplicative_epsilon(*pair, floor=1e-30) for pair in both
            ],
            "generational_distance": [np.nanmean(d, axis=1) for d in distance],
            "root_sum_squares_distance": [
                np.nansum(d**2, 1) ** 0.5 / np.isfinite(d).sum(1) for d in distance
            ],
            "minimum_distance": [np.nanmin(d, axis=1) for d in distance],
        }
        if n_obj <= 6:
            ref = 1.1 * np.nanmax(np.concatenate([a, b], axis=1), axis=(0, 1))
            if n_obj <= 5:
                metrics["hypervolume"] = [ind.hypervolume(f, ref=ref) for f in (a, b)]
            else:
                estimates = (ind.hypervolume_estimate(f, ref=ref) for f in (a, b))
                metrics["hypervolume"] = [estimate.value for estimate in estimates]
    return {
        metric: [np.asarray(values, float) for values in pair] for metric, pair in metrics.items()
    }


def run_times(paper: Paper) -> np.ndarray:
    """Rows of population, objectives, variables, evaluations and the two times."""
    rows = []
    for i, u in enumerate(stats.qmc.Halton(3, rng=0).random(0 if paper.quick else 8)):
        size, n_obj, n_var = 100 + 100 * int(10 * u[0]), 4 + 2 * int(5 * u[1]), 14 + int(6 * u[2])
        for budget in (1_000, 4_000, 7_000, 10_000):
            problem = mo.problems.get("dtlz1", n_obj=n_obj, n_var=n_var)
            options = {
                "seeds": 5,
                "max_evals": budget,
                "indicators": ["onvg"],
                "reference_size": 100,
            }
            seconds = paper.run(
                f"time_{i}_{budget}", problems=problem, algorithms=algorithms(size), **options
            ).seconds
            rows.append((size, n_obj, n_var, budget, *seconds))
    return np.reshape(rows, (-1, 6))


def draw_trends(paper: Paper, runs: dict[tuple[str, int], dict[str, list[np.ndarray]]]) -> None:
    figure, axes = grid(2, len(PROBLEMS), width=2.7, height=2.5)
    for row, metric in zip(axes, ("hypervolume", "multiplicative_epsilon"), strict=True):
        for name, ax in zip(PROBLEMS, row, strict=True):
            ratios = {
                m: np.divide(*values[metric])
                for (own, m), values in runs.items()
                if own == name and metric in values
            }
            x, y = np.repeat(list(ratios), 10), np.ravel(list(ratios.values()))
            y = y if metric == "hypervolume" else np.log10(y)
            ax.plot(x, y, ".", alpha=0.5)
            if len(ratios) > 1:
                ax.plot(x, np.polyval(np.polyfit(x, y, 1), x), "k", lw=1)
            ax.set(title=name, xlabel="objectives")
        is_volume = metric == "hypervolume"
        label = "HV(NSGA-II) / HV(MOPSO)" if is_volume else "log10 of the ratio of epsilons"
        row[0].set_ylabel(label)
    paper.draw("trends", figure)


def draw_progress(paper: Paper) -> None:
    """Figures 1 and 2: hypervolume against time."""
    problems = {
        "dtlz3, 5 objectives": mo.problems.get("dtlz3", n_obj=5),
        "dtlz6, 2 objectives": mo.problems.get("dtlz6", n_obj=2),
    }
    results = paper.run(
        "progress",
        problems=problems,
        algorithms=algorithms(100),
        seeds=10,
        max_evals=10_000,
        n_records=25,
        indicators=["onvg"],
    )
    figure, axes = grid(1, 2, width=4.5, height=3)
    for label, ax in zip(problems, axes[0], strict=True):
        ref = np.nanmax(
            [np.nanmax(results.history(label, name, 0).values, axis=(0, 1)) for name in NAMES],
            axis=0,
        )
        share = functools.partial(ind.hypervolume_estimate, ref=1, n_samples=4096)
        part = results.select(problems=label)
        part.add_indicator(
            "share", lambda f, mask, _, ref=ref, share=share: share(f / ref, mask=mask).value
        )
        curves = {
            name: c.replace(n_evals=c.n_evals / 10 * results.seconds[label, name])
            for name, c in part.convergence(label, "share").items()
        }
        mo.plot.convergence(curves, ax=ax).set(
            title=label, xlabel="milliseconds", ylabel="share of the box dominated"
        )
    paper.draw("progress", figure)


def reproduce(paper: Paper) -> None:
    size = 8 if paper.quick else 100
    runs = {
        (p, m): compared(paper, p, m, size)
        for p in paper.some(PROBLEMS)
        for m in paper.some(OBJECTIVES)
    }
    draw_trends(paper, runs)
    shown = ("onvg", "coverage", "generational_distance", "minimum_distance")
    rows = [
        (*at, *(" / ".join(f"{np.median(v):.3g}" for v in values[metric]) for metric in shown))
        for at, values in runs.items()
    ]
    paper.write(
        "all", table(("problem", "objectives", *(m.replace("_", " ") for m in shown)), rows)
    )
    rows = []
    for key, at in paper.some(list(TABLES.items())):
        for metric, values in (
            runs["dtlz1", 2] if paper.quick else compared(paper, *at, 1000)
        ).items():
            printed = paper.published[key].get(metric, {"value": [np.nan] * 2})["value"]
            cells = (
                text
                for i in (0, 1)
                for text in (f"{printed[i]:.4g}".replace("nan", ""), with_interval(values[i]))
            )
            rows.append((key, metric.replace("_", " "), *cells))
    paper.write(
        "tables", table(("case", "metric", "NSGA-II, paper", "ours", "MOPSO, paper", "ours"), rows)
    )
    times, faster = run_times(paper), None
    if len(times):
        draw_progress(paper)
        printed, ratio = paper.published["dtlz1"], times[:, 4] / times[:, 5]
        rows = [
            (
                f"mean seconds, {name}",
                printed["time_seconds"]["mean"][i],
                with_interval(times[:, 4 + i], np.mean),
            )
            for i, name in enumerate(NAMES)
        ]
        for i, factor in enumerate(("population_size", "objectives", "variables", "evaluations")):
            test = stats.pearsonr(times[:, i], ratio)
            ours = "{:.2f} ({:.2f} to {:.2f})".format(test.statistic, *test.confidence_interval())
            rows.append(
                (
                    f"correlation of the time ratio with {factor.replace('_', ' ')}",
                    printed[f"correlation_{factor}"]["value"][0],
                    ours,
                )
            )
        paper.write("times", table(("", "paper", "ours"), rows))
        faster = is_lower(ratio**-1, np.ones(len(ratio)))

    def lower(metric: str, first: int, where: dict) -> dict[str, bool | None]:
        return {
            f"{p} at {m}": is_lower(v[metric][first], v[metric][1 - first])
            for (p, m), v in where.items()
            if metric in v
        }

    many = {at: values for at, values in runs.items() if at[1] >= 4}
    verdicts = [
        claim("MOPSO is faster than NSGA-II", {"the timing study": faster}),
        claim(
            "With many objectives (4 to 6), hypervolume mostly favours MOPSO",
            lower("hypervolume", 0, many),
            most=True,
        ),
        claim(
            "On DTLZ4 it favours NSGA-II",
            lower("hypervolume", 1, {at: v for at, v in many.items() if at[0] == "dtlz4"}),
            most=True,
        ),
        claim(
            "MOPSO converges better on the paper's DTLZ5",
            lower(
                "generational_distance", 1, {at: v for at, v in runs.items() if at[0] == "dtlz6"}
            ),
            most=True,
        ),
        claim(
            "Coverage mostly favours NSGA-II (4 objectives and more)",
            lower("coverage", 1, many),
            most=True,
        ),
    ]
    paper.write("claims", claims(verdicts))


if __name__ == "__main__":
    main("torres_baran", reproduce)
