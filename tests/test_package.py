import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = "core pareto operators problems indicators algorithms run front plot study cli testing"


def python(code, **env):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | env, capture_output=True, text=True, cwd=ROOT
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_importing_changes_and_starts_nothing():
    python("""
import sys, jax
before = dict(jax.config.values)
import jaxmo
jaxmo.NSGA2(), jaxmo.problems.get("zdt1")
assert all(jax.config.values[name] == value for name, value in before.items())
assert not {"pandas", "matplotlib", "ray", "moocore", "optax"} & set(sys.modules)
jax.config.update("jax_num_cpu_devices", 3)  # an error once a backend has started
""")


def test_runs_spread_over_devices():
    python(
        """
import jaxmo as mo
from jaxmo.run import lanes
from tests.reference import assert_same
used, call = set(), lanes.Runner._call
lanes.Runner._call = lambda self, some, d: (some and used.add(d.id), call(self, some, d))[1]
problem = mo.problems.get("zdt1", n_var=2)
runs = mo.optimize_many(problem, mo.RandomSearch(), seeds=[5] * 12, max_evals=300)
assert used == {0, 1}
assert_same(runs[:6], runs[6:][::-1])
""",
        JAX_NUM_CPU_DEVICES="2",
        JAX_PLATFORMS="cpu",
    )


def test_imports_point_one_way():
    layers = LAYERS.split()
    for path in (ROOT / "jaxmo").glob("*/*.py"):
        lines = re.findall(r"^\s*from jaxmo(?:\.(\w+).*| import (.*))", path.read_text(), re.M)
        used = {name for line in lines for name in re.findall(r"\w+", " ".join(line))} & {*layers}
        assert all(layers.index(name) <= layers.index(path.parent.name) for name in used), path


PAGES = [path for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")] if path.is_file()]


def code_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(), re.S | re.M))


@pytest.mark.parametrize("page", sorted(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_code_in_the_docs_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile(code_of(page), page, "exec"), {"__name__": "__main__"})


def test_links_in_the_docs_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
