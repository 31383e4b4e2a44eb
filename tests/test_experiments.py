import importlib

import numpy as np
import pytest

from experiments.examples import bracket, controller, simulator
from experiments.papers.common import claim, main


@pytest.mark.parametrize(
    "name", ["coello_lechuga", "reyes_coello", "yang_shao_luo", "torres_baran"]
)
def test_a_quick_reproduction_writes_its_page(name, tmp_path):
    reproduce = importlib.import_module(f"experiments.papers.{name}").reproduce
    main(name, reproduce, ["--quick", "--out", str(tmp_path)])
    (page,) = tmp_path.glob("*/*.md")
    assert "| claim | verdict |" in page.read_text() and any(tmp_path.glob("*/*.png"))


def test_verdicts():
    cases = {"a": True, "b": True, "c": None}
    assert [claim("", cases, most)[1] for most in (True, False)] == [
        "**holds**",
        "**cannot be told**",
    ]
    assert claim("", cases | {"c": False})[1] == "**does not hold**"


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
