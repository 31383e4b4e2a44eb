"""Writing measured tables into the docs, between `<!-- name -->` and `<!-- /name -->`."""

import contextlib
import platform
import re
from collections.abc import Callable, Iterable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

DOCS = Path(__file__).parent.parent / "docs"
DETAILS = Path("out/benchmarks")  # of the benchmarks, beyond what the docs show


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def folded(title: str, *parts: str) -> str:
    return "\n\n".join([f"<details><summary>{title}</summary>", *parts, "</details>"])


def grid(
    n_rows: int,
    n_columns: int,
    width: float = 3.2,
    height: float = 2.7,
    three_d: Callable[[int], bool] = lambda row: False,
) -> tuple[Any, np.ndarray]:
    """A figure and its axes `(n_rows, n_columns)`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width * n_columns, height * n_rows), layout="constrained")
    axes = [
        figure.add_subplot(
            n_rows, n_columns, i + 1, projection="3d" if three_d(i // n_columns) else None
        )
        for i in range(n_rows * n_columns)
    ]
    return figure, np.reshape(axes, (n_rows, n_columns))


def save(figure: Any, path: Path) -> None:
    """As a PNG with a palette, which is a third of the size."""
    from PIL import Image

    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=85)
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(
        path, optimize=True
    )


def write_section(page: Path, name: str, text: str) -> None:
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    before, _, rest = page.read_text().partition(start)
    if end not in rest:
        raise ValueError(f"{page} has no section {start} ... {end}")
    page.write_text(f"{before}{start}\n{text}\n{rest[rest.index(end) :]}")


def machine(packages: Iterable[str] = ()) -> str:
    """The hardware and versions, in a sentence."""
    import jax

    from jaxmo.kernels.machine import n_cores

    cpu = platform.processor()
    with contextlib.suppress(OSError, IndexError):
        cpu = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    versions = [f"Python {platform.python_version()}"]
    for package in ("jax", *packages):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    device = jax.devices()[0].device_kind
    cores = "1 core" if n_cores() == 1 else f"{n_cores()} cores"
    return f"Measured on {cores} of an {cpu} (JAX device: {device}); {', '.join(versions)}."


def as_shown(name: str, n_obj: int) -> Any:
    """An algorithm at its defaults; RNSGA2 with two aspirations."""
    import jaxmo as mo

    aims = np.linspace(0.15, 0.6, n_obj)
    return mo.algorithms.get(
        name, **{"aspirations": [aims, aims[::-1]]} if name == "rnsga2" else {}
    )
