import importlib
import sys

import pytest

from jaxmo.study.running.own_code import with_own_code

LIBRARY = """
import threading
LOCK = threading.Lock()  # cannot be serialised
def double(x):
    with LOCK:
        return 2 * x
"""


def test_own_code_travels_and_a_package_beside_it_does_not(tmp_path, monkeypatch):
    cloudpickle = pytest.importorskip("ray.cloudpickle")
    files = {
        "solver/__init__.py": LIBRARY,
        "solver-1.0.dist-info/METADATA": "Name: solver\nVersion: 1.0\n",
        "solver-1.0.dist-info/RECORD": "solver/__init__.py,,\n../../bin/solver,,\n",
        "solver_model.py": "from solver import double\ndef model(x): return double(x) + 1\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    try:
        shipped = with_own_code(importlib.import_module("solver_model").model)
        (tmp_path / "solver_model.py").unlink()
        del sys.modules["solver_model"]
        assert cloudpickle.loads(shipped)(3) == 7
    finally:
        for name in ("solver", "solver_model"):
            sys.modules.pop(name, None)
