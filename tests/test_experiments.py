import importlib
from unittest.mock import Mock

import jax
import numpy as np
import pytest

import jaxmo as mo
from experiments import gpu
from experiments.benchmarks import launches
from experiments.examples import bracket, controller, outside, simulator
from experiments.pages import DOCS
from experiments.papers import yang_shao_luo, yang_unbounded
from experiments.papers.common import Clock, claim, judged, main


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


def test_a_clock_adds_up_work_that_was_stopped(tmp_path, monkeypatch):
    ticks = Mock(side_effect=[0, 60, 1000, 1090])
    monkeypatch.setattr("experiments.papers.common.time", Mock(perf_counter=ticks))
    with pytest.raises(KeyboardInterrupt), Clock(tmp_path / "seconds").running():
        raise KeyboardInterrupt
    with (clock := Clock(tmp_path / "seconds")).running():
        pass
    assert clock.minutes() == 2.5


def test_the_unbounded_moes_chooses_as_one_with_room_to_spare(x64):
    sizes = {"pop_size": 4, "n_offspring": 8, "archive_size": 160, "min_age": 3, "min_size": 6}
    moes, zdt1 = mo.MOES(**sizes, rotate=False, normalize=False), mo.problems.get("zdt1", n_var=3)
    evaluate, ask, tell = map(jax.jit, (zdt1.evaluate, moes.ask, moes.tell))
    first = evaluate(np.random.default_rng(0).random((4, 3)))
    state = jax.jit(moes.init)(jax.random.key(0), zdt1.space, first)
    run = yang_unbounded.UnboundedMOES(moes, np.asarray(first.f), np.asarray(first.x), 30)
    for _ in range(30):
        x, state = ask(state, 0.0)
        children = evaluate(x)
        parents = np.asarray(state.members.solutions.f)[state.parents]
        run.tell(parents, np.asarray(children.f), np.asarray(x))
        state = tell(state, children)
        members = jax.device_get(state.members.solutions)
        assert sorted(run.values().tolist()) == sorted(members.f[members.mask].tolist())
        f, designs = run.parents(np.random.default_rng(0))
        assert not ((f[0] <= f[1]).all(1) & (f[0] < f[1]).any(1)).any()
        np.testing.assert_array_equal(f[..., 0], designs[..., 0])
    assert 20 < len(run.archive) < 160


def test_the_unbounded_archive_finds_the_nearest_of_those_that_stay():
    rng, archive = np.random.default_rng(0), yang_unbounded.Archive(6000)
    for height in np.linspace(0.02, 0, 100):
        f1 = rng.random(60).clip(0.05)  # so that some are equal
        for f in np.c_[f1, 1 - f1 + height * (f1 > 0.8)]:
            archive.add(f, f)
        archive.thin(3, 20, 60)
        members = archive.f[archive.members()]
        asked, skips = np.r_[rng.random((10, 2)), members[-10:]], np.arange(20) >= 15
        every = np.linalg.norm(asked[:, None] - members, axis=2)
        every[(every == 0) & skips[:, None]] = np.inf
        found = archive.distances(asked, skips)
        np.testing.assert_allclose(np.sort(found)[:, :2], np.sort(every)[:, :2])
    assert 4000 < len(archive) < 5900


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


@pytest.mark.thorough
def test_the_gpu_command_checks_measures_and_writes_its_own_table(tmp_path):
    pages = {path: path.read_bytes() for path in DOCS.glob("*.md")}
    assert (
        gpu.main(["--small", "--algorithms", "nsga2", "paes", "--out", str(tmp_path / "t.md")]) == 0
    )
    text = (tmp_path / "t.md").read_text()
    assert text.count("| passes |") == 2 and "out of" not in text and "ms a generation" in text
    assert "Portfolio, runs a second" in text and "a paper's study" in text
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


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:.*count as failed")
def test_the_outside_program_gets_only_fins_that_fit(tmp_path):
    result, log = outside.main(tmp_path, 30), mo.load_log(tmp_path / "heat_sink.jsonl")
    assert len(log) == 30 and (log["count"] * (log["thickness"] + 2) <= 100).all()
    assert result.n_failed == (log["length"] > 60 * log["thickness"]).sum()
