import socket
import subprocess
import sys
import types
from pathlib import Path

import pandas as pd
import pytest

import jaxmo as mo
from tests.study import small

# Two nodes on loopback. The user's module is deleted before they start, so its code must travel.
SCRIPT = """
import os, sys, threading, time
from pathlib import Path
from jaxmo.study.running.cluster import connected, loopback_only
import small

folder = Path(sys.argv[1])
small.long_study().run(folder / "local")
os.remove(small.__file__)
with loopback_only():
    import ray
    from ray.cluster_utils import Cluster

    cluster = Cluster()
    options = {"num_cpus": 1, "node_ip_address": "127.0.0.1", "object_store_memory": 10**8}
    cluster.add_node(include_dashboard=False, **options)

    def lose_a_node():
        while len(list(folder.glob("ray/chunks/*.npz"))) < 10:
            time.sleep(0.01)
        while len(ray.nodes()) < 2 or ray.available_resources().get("CPU", 0) > 0:
            time.sleep(0.01)  # until both nodes are at work
        cluster.remove_node(doomed, allow_graceful=False)
        print("lost a node")

    try:
        # Connected first: with two nodes on one address, the driver might join the doomed one.
        with connected(cluster.address):
            doomed = cluster.add_node(**options)
            threading.Thread(target=lose_a_node, daemon=True).start()
            small.long_study().run(folder / "ray", ray=cluster.address)
    finally:
        cluster.shutdown()
"""


@pytest.mark.optimised
@pytest.mark.thorough
def test_a_cluster_that_loses_a_node_gives_the_local_table(tmp_path, monkeypatch):
    pytest.importorskip("ray")
    (tmp_path / "small.py").write_text((Path(__file__).parent / "small.py").read_text())
    with socket.create_server(("127.0.0.1", 0)) as proxy:  # any web request would land here
        for name in ("http_proxy", "https_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{proxy.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "127.0.0.1,localhost")
        command = [sys.executable, "-B", "-c", SCRIPT, tmp_path]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()
    assert done.returncode == 0 and "lost a node" in done.stdout, done.stderr
    tables = (mo.load_study(tmp_path / route).table for route in ("local", "ray"))
    pd.testing.assert_frame_equal(*tables, check_exact=True)


# A node with two cards, of which its JAX knows nothing; then as if it could use them.
CARDS = """
import os, sys, threading, time, warnings
from pathlib import Path
from jaxmo.study.running import workers
from jaxmo.study.running.cluster import loopback_only
import jaxmo as mo
import small

folder, study = Path(sys.argv[1]), small.study(seeds=300)
study.run(folder / "local")
with loopback_only():
    import ray

    options = {"include_dashboard": False, "_node_ip_address": "127.0.0.1"}
    ray.init("local", num_cpus=2, num_gpus=2, object_store_memory=10**8, **options)
    try:
        handed = []
        for kind in (workers.Cores, workers.Card):
            def submit(self, *task, real=kind.submit):
                handed.append(self)
                if len(handed) == 3 and isinstance(self, workers.Card):
                    ray.kill(self.actor)
                return real(self, *task)
            kind.submit = submit
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            study.run(folder / "cores", ray="local")
        assert sum("its JAX can use only the CPU" in str(w.message) for w in said) == 1
        assert {(type(worker), worker.n_cores) for worker in handed} == {(workers.Cores, 2)}

        handed.clear()
        workers.Card.can_use_it = lambda self: True
        workers.Card.runs_a_task = lambda *a, real=workers.Card.runs_a_task: min(real(*a), 32)
        study.run(folder / "cards", ray="local")
        # One for each card, and one in place of the worker that was killed.
        assert len(set(handed)) == 3 < len(handed) and {type(w) for w in handed} == {workers.Card}

        handed.clear()
        on_host = mo.Problem.from_host(lambda x: [x[0], 1 - x[0]], lower=[0], upper=1, n_obj=2)
        mixed = mo.Study(problems=on_host, algorithms=small.Shrink(), seeds=2, max_evals=64)
        assert not mixed.run(folder / "host", ray="local").errors
        assert {type(worker) for worker in handed} == {workers.Cores}
    finally:
        ray.shutdown()
"""


@pytest.mark.thorough
def test_a_card_gets_one_worker_and_a_node_that_cannot_use_it_its_cores(tmp_path, monkeypatch):
    pytest.importorskip("ray")
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    (tmp_path / "small.py").write_text((Path(__file__).parent / "small.py").read_text())
    command = [sys.executable, "-B", "-c", CARDS, tmp_path]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    local, *others = (
        mo.load_study(tmp_path / route).table for route in ("local", "cores", "cards")
    )
    for table in others:
        pd.testing.assert_frame_equal(table, local, check_exact=True)


ALONE = """
import sys, small
small.study().run(sys.argv[1] + "/local")
small.study().run(sys.argv[1] + "/ray", ray="local")
assert not sys.modules["ray"].is_initialized()
"""


def test_a_study_starts_and_stops_ray_by_itself(tmp_path, monkeypatch):
    pytest.importorskip("ray")
    (tmp_path / "small.py").write_text((Path(__file__).parent / "small.py").read_text())
    command = [sys.executable, "-B", "-c", ALONE, tmp_path]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    tables = (mo.load_study(tmp_path / route).table for route in ("local", "ray"))
    pd.testing.assert_frame_equal(*tables, check_exact=True)


@pytest.mark.parametrize("version", ["2.39.0", "3.0.0.dev0"])
def test_an_unknown_ray_is_not_started(tmp_path, monkeypatch, version):
    fake = types.SimpleNamespace(__version__=version, is_initialized=lambda: False)
    monkeypatch.setitem(sys.modules, "ray", fake)
    with pytest.raises(ValueError, match=f"Ray 2.40 to .*this is {version}"):
        small.study().run(tmp_path, ray="local")
