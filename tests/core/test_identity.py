import dataclasses
import functools
import itertools
import json
import logging
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from jaxmo.core.identity import differences, identify, leave_out_changed

ROOT = Path(__file__).parents[2]


@pytest.fixture(params=["in a file", "typed at a prompt"])
def defined(request, tmp_path):
    numbers = itertools.count()

    def define(source):
        scope = {"np": np, "functools": functools, "dataclasses": dataclasses, "__name__": "script"}
        path = tmp_path / f"{next(numbers)}.py"
        if request.param == "in a file":
            path.write_text(source)
        exec(compile(source, str(path), "exec"), scope)
        return {"f": scope["f"]}

    return define


@pytest.mark.parametrize(
    "source",
    [
        "f = lambda x: x + N",
        "def f(x): return x + N",
        "k = N\ndef f(x): return x + k",
        "def f(x, k=N): return x + k",
        "def f(x, *, k=N): return x + k",
        "f = (lambda k: lambda x: x + k)(N)",
        "f = functools.partial(lambda k, x: x + k, N)",
        "f = functools.partial(np.add, N)",
        "f = functools.partial(lambda x, k: x + k, k=N)",
        "def g(x): return x + N\ndef f(x): return g(x)",
        "def f(x): return [v + N for v in x]",
        "t = np.arange(5000.0); t[2500] = N\ndef f(x): return x @ t",
        "c = {'a': {'b': [1, N]}}\ndef f(x): return x + c['a']['b'][1]",
        "class M:\n def __init__(s, k): s.k = k\n def __call__(s, x): return x + s.k\nf = M(N)",
        "class M:\n k = N\n def run(s, x): return x + s.k\nf = M().run",
        "class M:\n def g(s): return N\n def __call__(s, x): return x + s.g()\nf = M()",
        "class M:\n @property\n def k(s): return N\n def __call__(s, x): return x + s.k\nf = M()",
        "class M:\n @staticmethod\n def k(): return N\n def __call__(s, x): return s.k()\nf = M()",
        "class M:\n __slots__ = 'k',\n def __call__(s, x): return x + s.k\nf = M(); f.k = N",
        "@dataclasses.dataclass\nclass C:\n k: int\nc = C(N)\ndef f(x): return x + c.k",
        "@functools.cache\ndef g(): return N\ndef f(x): return x + g()",
        "f = np.vectorize(lambda x: x + N)",
        "g = [0, 0, np.sin, np.cos][N]\ndef f(x): return g(x)",
        "import operator\nf = operator.itemgetter(N, 0)",
        "import jax\nf = jax.jit(lambda x: x + N)",
        "import pandas\nt = pandas.DataFrame({'a': [1, N]})\ndef f(x): return t.a.sum()",
        "from scipy.interpolate import CubicSpline\nf = CubicSpline([0, 1], [0, N])",
        "calls = []\nk = [N]\ndef f(x): calls.append(x); return x + k[0]",
        "def f(x): return f(x - N) if x > 0 else 0",
        "c = {'k': N}\ndef f(x):\n out = {}\n out['k'] = x + c['k']\n return out",
    ],
)
def test_functions_that_differ_in_one_number_differ(defined, source):
    two, again, three = (identify(defined(source.replace("N", n))) for n in "223")
    assert two == again and differences(two, three)


@pytest.mark.parametrize(
    "source",
    [
        "calls = []\ndef f(x): calls.append(x); return x",
        "n = 0\ndef f(x):\n global n\n n += 1\n return x",
        "n = [0]\ndef f(x):\n n[0] += 1\n return x",
        "n = {'calls': 0}\ndef f(x):\n n['calls'] += 1\n return x",
        "def f(x):\n f.n += 1\n return x\nf.n = 0",
        "def m():\n n = 0\n def f(x):\n  nonlocal n\n  n += 1\n  return x\n return f\nf = m()",
        "class M:\n n = 0\n def __call__(s, x):\n  s.n += 1\n  return x\nf = M()",
        "f = functools.partial(lambda seen, x: (seen.append(x), x)[1], [])",
        "def note(to, x): to.append(x)\nseen = []\ndef f(x): note(seen, x); return x",
        "import itertools\nn = itertools.count()\ndef f(x): next(n); return x",
        "memo = {}\ndef f(x): return memo.setdefault(x, x)",
    ],
)
def test_what_a_function_itself_changes_is_left_out(defined, source):
    roots = defined(source)
    stored = identify(roots)
    roots["f"](1)
    leave_out_changed(stored, identify(roots))
    roots["f"](2)
    assert not differences(stored, identify(roots))
    assert differences(stored, identify(defined(source + "\nf = abs")))


@pytest.mark.parametrize("defined", ["in a file"], indirect=True)
def test_names_comments_and_lines_are_no_part_of_it_but_a_sign_is(defined):
    edited = "\n\ndef g(y):\n    'Doubles.'\n    z = 2 * y  # twice\n    return z\nf = g"
    original = "def f(x):\n    'Twice.'\n    d = 2 * x\n    return d"
    assert identify(defined(edited)) == identify(defined(original))
    halved = identify(defined(original.replace("*", "/")))
    assert differences(identify(defined(original)), halved) == ["f's source"]


def unround_time():
    """A reading that happens to be round passes for a constant, as about one in thirty does."""
    while round((now := time.time()) + 3600, 5) == now + 3600 or int(now) % 100 == 0:
        time.sleep(0.001)
    return now


def holding_resources():
    database, lock, log = sqlite3.connect(":memory:"), threading.Lock(), logging.getLogger("sim")
    began, folder, kinds = unround_time(), tempfile.TemporaryDirectory(), {"a", "b", "c"}
    place = Path(folder.name), f"run_{int(began)}", time.ctime(), time.strftime("%Y_%m_%d_%H_%M")
    kinds = dict.fromkeys(kinds), began + 3600
    return {"f": lambda x: (database, lock, log, began, folder, place, kinds, x in {"p", "q"})}


def test_another_process_finds_the_same_identity():
    code = (
        "from tests.core.test_identity import *; print(json.dumps(identify(holding_resources())))"
    )
    theirs = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT)
    assert json.loads(theirs) == identify(holding_resources())
