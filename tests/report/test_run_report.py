"""A run's report, in a real browser."""

import shutil

import numpy as np
import pytest

import jaxmo as mo
from jaxmo.cli import main

NASTY = "<img src=x onerror=window.hacked=1></script>$$a$$"
SELECTED = "Array.from(Bokeh.documents[0].get_model_by_name('designs').selected.indices)"


@pytest.fixture(scope="module")
def result():
    def pipe(x):
        cost = x["wall"] * (1 + (x["metal"] == "steel"))
        return [cost, cost**0.5, x["wall"]], [x["wall"] - 3, x["wall"] - 9]

    variables = {"wall": mo.Real(1, 4, unit="mm"), "metal": mo.Choice([NASTY, "steel"])}
    names = {"objective_names": ["cost", NASTY, "mass"], "constraint_names": ["room", "crane"]}
    flags = {"n_obj": 3, "n_con": 2, "maximize": [False, True, False]}
    problem = mo.Problem.from_host(pipe, variables=variables, **names, **flags)
    return mo.optimize(problem, mo.NSGA2(pop_size=10), key=0, max_evals=100)


def test_selecting_in_one_view_marks_all_and_names_stay_text(result, tmp_path):
    browser = shutil.which("chromium") or pytest.skip("chromium is not installed")
    api = pytest.importorskip("playwright.sync_api")
    result.report(tmp_path / "run.html", title=NASTY)
    with api.sync_playwright() as playwright:
        options = ["--no-sandbox", "--host-resolver-rules=MAP * ~NOTFOUND"]
        page, errors, fetched = (
            playwright.chromium.launch(executable_path=browser, args=options).new_page(),
            [],
            [],
        )
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: fetched.append(request.url))
        page.goto((tmp_path / "run.html").as_uri())
        page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")

        assert page.locator(".bk-Figure").count() == 2 * 3 + 1 + 1  # pairs, parallel, progress
        box = page.locator(".bk-Row .bk-Figure").first.bounding_box()
        page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 15)
        page.mouse.down()
        page.mouse.move(box["x"] + 5, box["y"] + box["height"] - 5, steps=5)
        page.mouse.up()
        page.wait_for_function(f"{SELECTED}.length")
        cheapest = sorted(page.evaluate(SELECTED))
        assert cheapest == list(range(len(cheapest))) and len(cheapest) < result.front.mask.sum()
        api.expect(page.locator(".slick-cell.l0.selected")).to_have_count(len(cheapest))

        for _ in range(2):  # rising, then falling
            page.locator(".slick-header-column", has_text="cost").click()
        page.locator(".slick-row[data-row='0'] .l1, .slick-row[style*='top:0px'] .l1").click()
        assert page.evaluate(SELECTED) == [result.front.mask.sum() - 1]

        headers = page.locator(".slick-column-name").all_inner_texts()
        assert {NASTY, "wall (mm)"} <= set(headers) and page.inner_text("h1") == NASTY
        assert NASTY in page.locator(".slick-cell").all_inner_texts()
        assert "none" in page.locator("tr", has_text="crane").last.inner_text()
        assert "none" not in page.locator("tr", has_text="room").last.inner_text()
        assert not page.evaluate("window.hacked") and not errors
        assert [url for url in fetched if not url.startswith("data:")] == [page.url]


def test_the_progress_ends_at_the_front(result):
    from jaxmo.report.run import _progress

    ((n_evals, shares),) = _progress(result, result.front.trim()).values()
    assert (n_evals[0], n_evals[-1]) == (1, 100) and (np.diff(shares) >= 0).all()
    assert shares[0] < 1 <= shares[-1]


def test_fronts_that_are_empty_infeasible_or_single(result, tmp_path):
    front, path = result.front, tmp_path / "run.html"
    empty = front.replace(mask=front.mask & False)
    cases = {
        "No evaluation succeeded": (empty, empty),
        "No design was feasible": (empty, front.replace(violation=front.violation + 1)),
        "1 design on the front": (front.replace(mask=np.arange(10) == 0), front),
    }
    for words, (changed, population) in cases.items():
        result.replace(front=changed, population=population).report(path)
        assert words in path.read_text(encoding="utf-8")


def test_the_command_line_writes_it(tmp_path):
    path = tmp_path / "run.html"
    assert main(["run", "nsga2", "schaffer", "--max-evals", "300", "--report", str(path)]) == 0
    assert "share of this front" in path.read_text(encoding="utf-8")


def test_the_chosen_design_is_named_and_a_stranger_refused(result, tmp_path):
    result.report(tmp_path / "run.html", chosen=mo.pick(result, weights=[1, 0, 0]))
    page = (tmp_path / "run.html").read_text()
    assert all(text in page for text in ("The chosen design", "cost: lower is better", "log axes"))
    with pytest.raises(ValueError, match="one design of this front"):
        result.report(tmp_path / "run.html", chosen=result.front)
