"""The runs of the comparison. Each is kept in out/costly, since the peers take hours."""

import json
import time
from collections.abc import Callable
from typing import Any

import jaxmo as mo
from experiments.costly import peers, problems


def jaxmo(name: str, seed: int, **settings: Any) -> list[Any]:
    problem = problems.get(name)
    lab, tried = mo.AskTell(problem.space, mo.BayesOpt(**settings), key=seed), []
    while len(tried) < peers.N_EVALS:
        x = lab.ask()
        f, g = zip(*map(problems.values(name), x), strict=True)
        lab.tell(f, g)
        tried += x.tolist()
    return tried


METHODS: dict[str, Callable[[str, int], list[Any]]] = {
    "BayesOpt": jaxmo,
    "Optuna GP": peers.optuna_gp,
    "Optuna TPE": peers.optuna_tpe,
    "BoTorch": peers.botorch,
}


def stored(method: str, name: str) -> list[dict[str, Any]]:
    """Its runs so far: the designs `x`, and the `seconds` of processor time."""
    paths = sorted(problems.FOLDER.glob(f"{method} {name} *.json"))
    return [json.loads(path.read_text()) for path in paths]


def make(method: str, name: str, seed: int) -> None:
    path = problems.FOLDER / f"{method} {name} {seed}.json"
    if not path.exists():
        problems.FOLDER.mkdir(parents=True, exist_ok=True)
        problems.values(name)(problems.get(name).lower)
        began = time.process_time()
        run = {"x": METHODS[method](name, seed), "seconds": time.process_time() - began}
        path.write_text(json.dumps(run))
        print(f"{path.stem}: {run['seconds']:.1f} s", flush=True)


def make_all(method: str, name: str, n_seeds: int) -> None:
    for seed in range(n_seeds):
        make(method, name, seed)
