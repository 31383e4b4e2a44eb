import importlib

import jax
import numpy as np
import pytest

import jaxmo as mo
from experiments import gpu
from experiments.benchmarks import launches
from experiments.examples import bracket, controller, simulator
from experiments.pages import DOCS
from experiments.papers import yang_shao_luo
from experiments.papers.common import claim, judged, main


@pytest.mark.parametrize(
    "name",
    ["coello_lechuga"]
    + [
        pytest.param(name, marks=pytest.mark.thorough)
        for name in ("reyes_coello", "yang_shao_luo", "torres_baran")
    ],
)
def test_a_quick_reproduction_writes_its_page(name, tmp_path):
    reproduce = importlib.import_module(f"experiments.papers.{name}").reproduce
    main(name, reproduce, ["--quick", "--out", str(tmp_path)])
    (page,) = tmp_path.glob("*/*.md")
    assert "| claim | verdict |" in page.read_text() and any(tmp_path.glob("*/*.png"))


def test_verdicts():
    cases = {"a": True, "b": True, "c": None}
    assert [claim("", cases, most)[1] for most in (True, False)] == [
        "**matches**",
        "**cannot be told**",
    ]
    assert claim("", cases | {"c": False})[1] == "**differs**"


def test_a_cell_differs_only_where_twenty_runs_could_not_give_the_published_value():
    steady, erratic = np.linspace(0.9, 1.1, 100), np.r_[np.ones(60), np.full(40, 10.0)]
    verdicts = [judged(steady, published, np.median) for published in (1.9, 2.5, 0.4)]
    assert verdicts == ["matches", "differs: lower", "differs: higher"]
    assert judged(erratic, 10, np.median) == "cannot be told"


def test_bit_strings_are_cut_once():
    space, variation = mo.Space([0] * 3, 1), yang_shao_luo.BitStrings(flip_rate=0, crossover_rate=1)
    parents = np.stack([np.zeros((300, 3)), np.ones((300, 3))])
    codes = np.round(np.asarray(variation(jax.random.key(0), parents, space)) * (2**15 - 1))
    strings = {"".join(f"{int(code):015b}" for code in child) for child in codes}
    assert strings == {a * k + b * (45 - k) for k in range(1, 45) for a, b in ("01", "10")}


def test_the_bracket_uses_every_material(tmp_path):
    front = bracket.main(tmp_path)
    assert set(front.x[:, 0]) == {0, 1, 2} and (front.g <= 0).all()


def test_heavier_plants_are_harder_to_control(tmp_path):
    least_error = np.nanmin(controller.main(tmp_path, n_plants=4).front.f[..., 0], axis=1)
    assert (np.diff(least_error) > 0).all()


def test_the_simulator_crashes_and_the_run_goes_on(tmp_path):
    with pytest.warns(UserWarning, match="thermal runaway"):
        result = simulator.main(tmp_path, max_evals=120)
    assert 0 < result.n_failed < 120 and np.nanmax(result.front.f[:, 0]) > 0.7


def test_the_gpu_command_checks_measures_and_writes_its_own_table(tmp_path):
    pages = {path: path.read_bytes() for path in DOCS.glob("*.md")}
    assert (
        gpu.main(["--small", "--algorithms", "nsga2", "paes", "--out", str(tmp_path / "t.md")]) == 0
    )
    text = (tmp_path / "t.md").read_text()
    assert text.count("| passes |") == 2 and "out of" not in text and "ms a generation" in text
    assert all(path.read_bytes() == content for path, content in pages.items())


def test_the_gpu_command_notices_a_wrong_card():
    f = np.random.default_rng(0).random((16, 9, 3), np.float32)
    good, worse, rounded = (mo.Solutions.of(f, f + shift) for shift in (0, 1, 1e-7))
    cards = [(f, good, good), (f + 1, good, good), (f, worse, worse), (f, good, rounded)]
    assert [gpu._verdict("nsga2", card, cards[0])[0] for card in cards] == [
        True,
        False,
        False,
        False,
    ]


PROGRAM = """
%inner (p: s32[]) -> s32[] {
  %p = f32[10]{0} parameter(0)
  ROOT %a = f32[10]{0} fusion(%p), kind=kLoop
}
%check (p: s32[]) -> pred[] {
  ROOT %c = pred[] fusion(), kind=kLoop
}
%outer (p: s32[]) -> s32[] {
  %p = f32[2,5]{1,0} parameter(0)
  %b = (f32[10]{0}, pred[10]{0}) fusion(%p), kind=kLoop
  ROOT %w = (f32[10]{0}) while(%b), condition=%check, body=%inner, metadata={op_name="loop_at_x_1"}
}
ENTRY %main (p: s32[]) -> s32[] {
  ROOT %w = (f32[10]{0}) while(%p), condition=%check, body=%outer
}
"""


def test_launches_waits_and_bytes_are_counted():
    cost = launches.cost_of(PROGRAM, {"loop_at_x_1": 2})
    assert (cost.launches, cost.waits, cost.n_bytes) == (1 + 2 + 4, 4, 90 + 2 * 80 + 4)


def test_the_docs_hold_every_ratio_that_the_headline_check_compares_with():
    from experiments.benchmarks import headline

    ratios = headline.recorded((DOCS / "benchmarks.md").read_text())
    wanted = {*map(str, headline.WORKS), "`rank`, 2 objectives, uniform", "JAX function, one core"}
    assert wanted <= set(ratios) and ratios["NSGA2, zdt1"] > 1
