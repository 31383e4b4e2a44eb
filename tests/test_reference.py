import doctest

import matplotlib.pyplot as plt
import pytest

from docs import reference
from jaxmo.algorithms import ALGORITHMS

NAMES = {name: thing for page in reference.public().values() for name, thing in page.items()}


def test_the_pages_are_up_to_date():
    for path, text in reference.pages().items():  # raises for an argument without a meaning
        assert path.read_text(encoding="utf-8") == text, "run `make docs`"


# Each algorithm's example compiles a run, as the contract suite does anyway.
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.thorough] * (thing in [*ALGORITHMS.values()]))
        for name, thing in NAMES.items()
    ],
)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(reference.EXAMPLES_NEED, scope := {"__name__": "__main__"})
    runner, thing = doctest.DocTestRunner(), NAMES[name]
    methods = [getattr(thing, method) for method in reference.METHODS.get(thing, "").split()]
    for each in (thing, *methods):
        runner.run(doctest.DocTestParser().get_doctest(each.__doc__, scope, name, None, None))
    plt.close("all")
    assert runner.tries and not runner.failures
