import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxmo as mo

ROOT = Path(__file__).parent.parent
LAYERS = """kernels core pareto indicators operators surrogates problems algorithms store host run
    front plot report lab study cli testing"""
FRONT_DOORS = {"problem.py": {"host"}, "result.py": {"report"}}  # imported on the first call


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
assert not {"bokeh", "pandas", "matplotlib", "ray", "moocore", "optax"} & set(sys.modules)
jax.config.update("jax_num_cpu_devices", 3)  # an error once a backend has started
""")


def test_runs_spread_over_devices():
    python(
        """
import jaxmo as mo
from jaxmo.run.batches import Batcher
from tests.reference import assert_same
used, results = set(), Batcher._results
Batcher._results = lambda *given: (used.add(given[3].id), results(*given))[1]
problem = mo.problems.get("zdt1", n_var=2)
runs = mo.optimize_many(problem, mo.RandomSearch(), seeds=[5] * 12, max_evals=300)
assert used == {0, 1}
assert_same(runs[:6], runs[6:][::-1])

import jax, numpy as np
second = jax.devices()[1]
spread = jax.NamedSharding(jax.sharding.Mesh(jax.devices(), "rows"), jax.P("rows"))
for place, device in ((second, second), (spread, jax.devices()[0])):
    data = jax.device_put(np.ones(2, "f"), place)
    problem = mo.Problem(lambda x, data: x * data, lower=[0, 0], upper=1, args=data)
    result = mo.optimize(problem, mo.RandomSearch(), key=0, max_evals=300)
    assert result.front.f.devices() == {device} and result.n_evals == 300
""",
        JAX_NUM_CPU_DEVICES="2",
        JAX_PLATFORMS="cpu",
    )


def test_imports_point_one_way():
    layers = LAYERS.split()
    for path in (ROOT / "jaxmo").glob("*/**/*.py"):
        lines = re.findall(r"^\s*from jaxmo(?:\.(\w+).*| import (.*))", path.read_text(), re.M)
        used = {name for line in lines for name in re.findall(r"\w+", " ".join(line))} & {*layers}
        used -= FRONT_DOORS.get(path.name, set())
        own = layers.index(path.relative_to(ROOT).parts[1])
        assert all(layers.index(name) <= own for name in used), path


PAGES = [path for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")] if path.is_file()]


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


PUBLIC = {
    mo: """Algorithm AskTell ClusterMOPSO GridMOPSO MOEAD MOES MooreChapmanMOPSO NSGA2 NSGA3 OMOPSO
        PAES Problem Pytree RVEA RandomSearch Result SMPSO SMSEMOA SPEA2 SigmaMOPSO Solutions
        Space Study StudyResults __version__ indicators load_checkpoint load_study merge_studies
        optimize optimize_many pareto pick plot problems refine setting static sweep testing
        Bits Choice Integer Ordinal Permutation Real operators
        BayesOpt default_algorithm reevaluate
        AGEMOEA2 CCMO GDE3 IBEA MOCMAES MOEADDE Portfolio RNSGA2 Tuning tune Hybrid
        Simplex Subset load_log""",
    mo.operators: """BitFlip ByKind Chain CrowdingSurvival DifferentialEvolution DirectionSurvival
        GaussianMutation HypervolumeSurvival Insertion
        Inversion Members OrderCrossover PolynomialMutation
        RandomReset RandomSelection SBX Selection StrengthSurvival Survival Tournament
        TwoPointCrossover UniformCrossover Variation""",
    mo.indicators: """additive_epsilon averaged_hausdorff complementary_coverage coverage gd gd_plus
        hypervolume hypervolume_contributions hypervolume_difference hypervolume_estimate igd
        igd_plus m1_star merged_front minimum_distance multiplicative_epsilon onvg r2 shared_scale
        spacing spread success_count""",
    mo.pareto: """crowding_distance dominance_matrix energy_directions is_nondominated rank
        simplex_lattice""",
    mo.plot: """attainment boxes convergence critical_difference designs front heatmap marginal
        parallel_coordinates""",
    mo.problems: "get names",
    mo.testing: "CHECKS check_algorithm",
}


def test_the_public_names_are_pinned():
    for module, names in PUBLIC.items():
        assert sorted(module.__all__) == sorted(names.split())
        assert all(hasattr(module, name) for name in names.split())


def test_the_main_job_needs_nothing_that_only_linux_has(tmp_path):
    python(f"""
import os, sys, jax, psutil
for name in ("sched_getaffinity", "sysconf_names", "fork", "O_DIRECTORY"):
    delattr(os, name)
sys.modules["fcntl"] = sys.modules["resource"] = None
import jaxmo as mo
from jaxmo.kernels import machine
machine._MEMBERSHIPS /= "absent"
from tests.study.small import BOWLS, Shrink
mo.optimize(BOWLS, Shrink(), key=0, max_evals=64, checkpoint={str(tmp_path / "run.npz")!r})
assert len(mo.optimize_many(BOWLS, Shrink(), seeds=3, max_evals=64)) == 3
""")


def test_host_problems_leave_the_card_alone():
    """A second CPU device stands in for a card, as the default."""
    python(
        """
import jax, numpy as np, jaxmo as mo
card = jax.devices()[1]
jax.config.update("jax_default_device", card)
jax.config.update("jax_transfer_guard_device_to_device", "disallow_explicit")
from jaxmo.kernels.machine import default_device

def simulator(x):
    assert default_device() == card and not any(a.devices() == {card} for a in jax.live_arrays())
    return x[0], 1 - x[0]

problem = mo.Problem.from_host(simulator, lower=[0], upper=1, n_obj=2)
algorithm = mo.RandomSearch(pop_size=4, archive_size=4)
assert mo.optimize(problem, algorithm, key=0, max_evals=12, target=[-1, -1]).n_failed == 0
assert not mo.optimize_many(problem, algorithm, seeds=2, max_evals=12).n_failed.any()
""",
        JAX_NUM_CPU_DEVICES="2",
        JAX_PLATFORMS="cpu",
    )
