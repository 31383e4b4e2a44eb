"""Writing measured tables into the docs, between `<!-- name -->` and `<!-- /name -->`."""

import contextlib
import platform
import re
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def write_section(page: Path, name: str, text: str) -> None:
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    before, _, rest = page.read_text().partition(start)
    if end not in rest:
        raise ValueError(f"{page} has no section {start} ... {end}")
    page.write_text(f"{before}{start}\n{text}\n{rest[rest.index(end) :]}")


def machine(packages: Iterable[str] = ()) -> str:
    """The hardware and versions, in a sentence."""
    import jax

    from jaxmo.run.hardware import n_cores

    cpu = platform.processor()
    with contextlib.suppress(OSError, IndexError):
        cpu = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    versions = [f"Python {platform.python_version()}"]
    for package in ("jax", *packages):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    device = jax.devices()[0].device_kind
    return (
        f"Measured on {n_cores()} cores of an {cpu} (JAX device: {device}); {', '.join(versions)}."
    )
