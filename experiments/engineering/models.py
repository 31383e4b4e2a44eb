"""Six kinds of scikit-learn model on its digits: the error against the size of the model."""

import collections
import functools
import pickle
import warnings
from typing import Any

import numpy as np

import jaxmo as mo
from experiments.engineering.tables import volumes
from experiments.pages import table

N_TRIALS, N_SEEDS = 120, 10
OWN: dict[str, dict[str, tuple[float, float]]] = {  # each range is on a log scale
    "logistic": {"strength": (1e-3, 1e2)},
    "svm": {"penalty": (1e-2, 1e3), "gamma": (1e-3, 10.0)},
    "neighbours": {"k": (1, 30)},
    "tree": {"leaves": (4, 300), "leaf_size": (1, 30)},
    "forest": {"trees": (2, 30), "depth": (2, 16)},
    "network": {"width": (4, 64), "decay": (1e-5, 1.0), "rate": (1e-3, 0.1)},
}
VARIABLES = {"kind": mo.Choice(list(OWN)), "components": mo.Integer(2, 64, log=True)} | {
    name: (mo.Integer if isinstance(low, int) else mo.Real)(
        low, high, log=True, when={"kind": kind}
    )
    for kind, own in OWN.items()
    for name, (low, high) in own.items()
}


@functools.cache
def _digits() -> list[np.ndarray]:
    """On their principal components, the largest first."""
    from sklearn import datasets, decomposition, model_selection

    x, y = datasets.load_digits(return_X_y=True)
    x, x_test, y, y_test = model_selection.train_test_split(
        x / 16, y, train_size=800, random_state=0
    )
    turn = decomposition.PCA().fit(x)
    return [turn.transform(x), turn.transform(x_test), y, y_test]


def trained(p: dict[str, Any]) -> list[float]:
    """The logarithms of the test error and of the model's bytes."""
    from sklearn import ensemble, linear_model, neighbors, neural_network, svm, tree

    makers = {
        "logistic": lambda: linear_model.LogisticRegression(C=p["strength"], max_iter=50),
        "svm": lambda: svm.SVC(C=p["penalty"], gamma=p["gamma"]),
        "neighbours": lambda: neighbors.KNeighborsClassifier(p["k"], algorithm="brute"),
        "tree": lambda: tree.DecisionTreeClassifier(
            max_leaf_nodes=p["leaves"], min_samples_leaf=p["leaf_size"], random_state=0
        ),
        "forest": lambda: ensemble.RandomForestClassifier(
            p["trees"], max_depth=p["depth"], random_state=0
        ),
        "network": lambda: neural_network.MLPClassifier(
            [p["width"]],
            alpha=p["decay"],
            learning_rate_init=p["rate"],
            max_iter=30,
            random_state=0,
        ),
    }
    (x, x_test, y, y_test), k = _digits(), p["components"]
    with warnings.catch_warnings(action="ignore"):
        model = makers[p["kind"]]().fit(np.array(x[:, :k]), y)
    return [np.log(1 - model.score(x_test[:, :k], y_test)), np.log(len(pickle.dumps(model)))]


def by_default(seed: int) -> list[tuple[str, list[float]]]:
    seen: list[Any] = []

    def noted(p: dict[str, Any]) -> list[float]:
        seen.append((p["kind"], trained(p)))
        return seen[-1][1]

    problem = mo.Problem.from_host(noted, variables=VARIABLES, n_obj=2)
    mo.optimize(problem, key=seed, max_evals=N_TRIALS)
    return seen


def by_sampler(sampler: Any, seed: int) -> list[tuple[str, list[float]]]:
    import optuna

    def objective(trial: Any) -> list[float]:
        kind = trial.suggest_categorical("kind", list(OWN))
        for name, (low, high) in ({"components": (2, 64)} | OWN[kind]).items():
            suggest = trial.suggest_int if isinstance(low, int) else trial.suggest_float
            suggest(name, low, high, log=True)
        return trained(trial.params)

    study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler(seed=seed))
    study.optimize(objective, n_trials=N_TRIALS)
    return [(trial.params["kind"], trial.values) for trial in study.trials]


def models() -> str:
    import optuna
    from threadpoolctl import threadpool_limits

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    ways = {
        "the default, with `when=`": by_default,
        "`JaxmoSampler`": functools.partial(by_sampler, mo.optuna.JaxmoSampler),
        "TPE": functools.partial(by_sampler, optuna.samplers.TPESampler),
        "random search": functools.partial(by_sampler, optuna.samplers.RandomSampler),
    }
    with threadpool_limits(1):
        runs = {name: list(map(way, range(N_SEEDS))) for name, way in ways.items()}
    shares = volumes(
        {name: [np.array([f for _, f in run]) for run in own] for name, own in runs.items()}
    )
    rows = []
    for name, own in runs.items():
        kinds = [collections.Counter(kind for kind, _ in run).most_common(1)[0] for run in own]
        kind, n = max(kinds, key=lambda each: each[1])
        rows.append(
            (name, f"{np.median(shares[name]):.3f}", f"{min(shares[name]):.3f}", f"{n} ({kind})")
        )
        print(*rows[-1], kinds, flush=True)
    return table(("hypervolume", "median", "worst seed", "most trials on one kind"), rows)
