"""The sampler beside TPE on the tables of simple-hpo-bench: error against a cost."""

import time
from collections.abc import Iterator
from typing import Any

import moocore
import numpy as np

from experiments.pages import folded, table

N_TRIALS, N_SEEDS = 100, 10


def benches() -> Iterator[tuple[str, Any]]:
    import hpo_benchmarks as tables

    kinds = {
        tables.HPOLib: ["val_loss", "train_time"],
        tables.HPOBench: ["val_acc", "train_time"],
        tables.NASBench201: ["val_acc", "model_size"],
    }
    for kind, metrics in kinds.items():
        for name in kind.available_dataset_names:
            yield name, kind(name, metric_names=metrics)


def searched(bench: Any, sampler: Any, seed: int) -> np.ndarray:
    """The logarithms `(N_TRIALS, 2)` of error and cost. Numbers are asked for by their index."""
    import optuna

    def objective(trial: Any) -> tuple[float, float]:
        params = {
            name: trial.suggest_categorical(name, values)
            if bench.param_types[name] is str
            else values[trial.suggest_int(name, 0, len(values) - 1)]
            for name, values in bench.search_space.items()
        }
        quality, cost = bench(params).values()
        is_accuracy = bench.metric_names[0] == "val_acc"
        best = 100 if quality > 1 else 1
        return np.log(max(best - quality, 1e-3 * best) if is_accuracy else quality), np.log(cost)

    bench.reseed(seed)
    study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
    study.optimize(objective, n_trials=N_TRIALS)
    return np.array([trial.values for trial in study.trials])


def volumes(runs: dict[str, list[np.ndarray]]) -> dict[str, list[float]]:
    """Up to a tenth beyond the ranges of the front of them all, as a share of that front's."""
    best = moocore.filter_dominated(np.vstack([f for own in runs.values() for f in own]))
    span = np.ptp(best, axis=0) if len(best) > 1 else 1

    def volume(f: np.ndarray) -> float:
        return moocore.hypervolume((f - best.min(0)) / span, ref=1.1)

    return {name: [volume(f) / volume(best) for f in own] for name, own in runs.items()}


def tables() -> str:
    import optuna

    from jaxmo.optuna import JaxmoSampler

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rows, n_ahead, paces = [], 0, []
    for name, bench in benches():
        runs: dict[str, list[np.ndarray]] = {"jaxmo": [], "TPE": []}
        for seed in range(N_SEEDS):
            began = time.perf_counter()
            runs["jaxmo"].append(searched(bench, JaxmoSampler(seed=seed), seed))
            paces.append((time.perf_counter() - began) / N_TRIALS)
            runs["TPE"].append(searched(bench, optuna.samplers.TPESampler(seed=seed), seed))
        ours, theirs = map(np.median, volumes(runs).values())
        n_ahead += ours >= theirs
        rows.append((name, f"{ours:.3f}", f"{theirs:.3f}"))
        print(*rows[-1], f"{paces[-1]:.3f} s", flush=True)
    summary = (
        f"The sampler is at least as good as TPE on {n_ahead} of the {len(rows)} tables, and takes "
        f"{np.median(paces):.2f} s a trial once it is compiled."
    )
    return "\n\n".join([summary, folded("By table", table(("table", "jaxmo", "TPE"), rows))])
