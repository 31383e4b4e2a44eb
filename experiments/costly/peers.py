"""One run of a peer. Each gives the designs `(n, n_var)` that it tried, in order."""

import warnings
from typing import Any

import numpy as np

from experiments.costly import problems

N_EVALS = 100


def _optuna(name: str, seed: int, sampler: str) -> list[Any]:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    problem, tried = problems.get(name), []
    space, n_con = problem.space, problem.n_con

    def suggest(trial: Any, i: int) -> float:
        low, high, log = space.lower[i], space.upper[i], bool(space.is_log[i])
        if space.n_choices[i]:
            return trial.suggest_categorical(str(i), list(range(space.n_choices[i])))
        if space.integer[i]:
            return trial.suggest_int(str(i), int(low), int(high), log=log)
        return trial.suggest_float(str(i), low, high, log=log)

    def objective(trial: Any) -> list[float]:
        tried.append([suggest(trial, i) for i in range(space.n_var)])
        f, g = problems.values(name)(tried[-1])
        trial.set_user_attr("g", g.tolist())
        return f.tolist()

    limits = {"constraints_func": lambda trial: trial.user_attrs["g"]} if n_con else {}
    sampler = getattr(optuna.samplers, sampler)(seed=seed, **limits)
    study = optuna.create_study(directions=["minimize"] * problem.n_obj, sampler=sampler)
    study.optimize(objective, N_EVALS)
    return tried


def optuna_gp(name: str, seed: int) -> list[Any]:
    return _optuna(name, seed, "GPSampler")


def optuna_tpe(name: str, seed: int) -> list[Any]:
    return _optuna(name, seed, "TPESampler")


def botorch(name: str, seed: int) -> list[Any]:
    """qLogNEHVI on real variables without constraints. It is told the true reference point."""
    import torch
    from botorch import fit_gpytorch_mll
    from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    warnings.simplefilter("ignore")
    torch.manual_seed(seed)
    space, best = problems.get(name).space, problems.reachable(name)
    ref = (-best.max(0) - 0.1 * np.ptp(best, axis=0)).tolist()
    u = torch.quasirandom.SobolEngine(space.n_var, True, seed).draw(10).double()
    cube = torch.stack([torch.zeros_like(u[0]), torch.ones_like(u[0])])
    while True:
        x = space.lower + u.numpy() * (space.upper - space.lower)
        if len(x) == N_EVALS:
            return x.tolist()
        model = SingleTaskGP(u, -torch.tensor(np.array([problems.values(name)(r)[0] for r in x])))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        gain = qLogNoisyExpectedHypervolumeImprovement(model, ref, u, prune_baseline=True)
        new = optimize_acqf(gain, cube, 1, 5, 256, options={"maxiter": 50})[0]
        u = torch.cat([u, new.detach()])
