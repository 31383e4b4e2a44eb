"""An outside program, driven through its input and output files, with a folder for each call."""

import concurrent.futures
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import jaxmo as mo

# Stands for your solver: it reads fin.in, and writes fin.out or fails.
SOLVER = r"""
import math, sys
given = {name: float(value) for name, value in map(str.split, open("fin.in"))}
length, thickness, count = given["LENGTH"] / 1e3, given["THICKNESS"] / 1e3, given["COUNT"]
gap = (0.1 - count * thickness) / (count - 1)
if length > 60 * thickness:
    sys.exit("the mesh is too thin")
film = 25 * math.tanh(gap / 0.005) ** 2
decay = math.sqrt(2 * film / (given["CONDUCTIVITY"] * thickness))
conductance = count * 0.2 * film * math.tanh(decay * length) / decay
print("RESISTANCE", 1 / conductance, file=open("fin.out", "w"))
"""
METALS = {"aluminium": (205, 2.7), "copper": (390, 8.9)}  # conductivity and density


def heat_sink(x: dict[str, Any]) -> list[float]:
    conductivity, density = METALS[x["metal"]]
    deck = {name.upper(): x[name] for name in ("length", "thickness", "count")}
    with tempfile.TemporaryDirectory() as folder:
        lines = [
            f"{name} {value}\n" for name, value in (deck | {"CONDUCTIVITY": conductivity}).items()
        ]
        Path(folder, "fin.in").write_text("".join(lines))
        subprocess.run([sys.executable, "-c", SOLVER], cwd=folder, check=True, capture_output=True)
        resistance = float(Path(folder, "fin.out").read_text().split()[1])
    return [0.1 * density * x["count"] * x["length"] * x["thickness"], resistance]


def main(folder: Path, max_evals: int = 60) -> mo.Result:
    problem = mo.Problem.from_host(
        heat_sink,
        variables={
            "length": mo.Real(10, 80, step=1, unit="mm"),
            "thickness": mo.Real(0.5, 4, step=0.25, unit="mm"),
            "count": mo.Integer(4, 40),
            "metal": mo.Choice(list(METALS)),
        },
        requires=lambda x: x["count"] * (x["thickness"] + 2) - 100,  # the fins fit on the base
        n_obj=2,
        objective_names=["grams", "kelvin per watt"],
        executor=lambda: concurrent.futures.ThreadPoolExecutor(4),
        timeout=60,
        log=folder / "heat_sink.jsonl",
    )
    result = mo.optimize(problem, key=0, max_evals=max_evals)
    chosen = mo.pick(result, limits={"grams": 200}, weights=[0, 1])
    print(problem.unflatten(chosen.x), chosen.f)
    mo.load_log(folder / "heat_sink.jsonl").to_csv(folder / "heat_sink.csv", index=False)
    result.report(folder / "heat_sink.html", title="A heat sink", chosen=chosen)
    return result


if __name__ == "__main__":
    main(Path(*sys.argv[1:2]))
