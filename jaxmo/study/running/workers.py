"""Who works on a Ray cluster: one long-lived process for each card, or a task on each core."""

import functools
import os
import warnings
from typing import Any

import jax
import numpy as np

from jaxmo.run.batches import runs_at_a_time
from jaxmo.store import fingerprint
from jaxmo.study.running.batches import Batch, for_batcher

RETRIES = 5
_TASK_EVALS, _MAX_TASK_RUNS = 1_500_000, 1024

Setup = tuple[dict[str, str], bool]


class Cores:
    """The cores of one node, or of all. Ray itself repeats the tasks of a node that is lost."""

    def __init__(self, ray: Any, node: str | None = None) -> None:
        task = ray.remote(num_cpus=1, max_retries=RETRIES, max_calls=0, **_placed(node, soft=True))
        self._task, self.n_cores = task(_work_on_a_core), 1

    @property
    def n_tasks(self) -> int:
        return 4 * self.n_cores

    def runs_a_task(self, batch: Batch, shipped: Any) -> int:
        if batch.is_host:
            return 1
        size = runs_at_a_time(len(batch), 4 * self.n_tasks, batch.max_evals, _TASK_EVALS)
        return min(size, _MAX_TASK_RUNS)

    def submit(self, shipped: Any, runs: np.ndarray) -> Any:
        return self._task.remote(shipped, runs, _setup())


class Card:
    """A process that keeps one card, its memory and its compiled programs for the whole study."""

    n_tasks = 2  # one runs while the other's results are packed and sent

    def __init__(self, ray: Any, node: str) -> None:
        options = {"num_gpus": 1, "num_cpus": 0, "max_concurrency": self.n_tasks}
        self._ray, self.node = ray, node
        self.actor = ray.remote(**options, **_placed(node, soft=False))(_OnCard).remote()
        self._widths: dict[Any, int] = {}

    def can_use_it(self) -> bool:
        return self._ray.get(self.actor.platform.remote()) != "cpu"

    def runs_a_task(self, batch: Batch, shipped: Any) -> int:
        if shipped not in self._widths:
            self._widths[shipped] = self._ray.get(self.actor.width.remote(shipped, _setup()))
        return self._widths[shipped]

    def submit(self, shipped: Any, runs: np.ndarray) -> Any:
        return self.actor.work.remote(shipped, runs, _setup())


Worker = Cores | Card


class Crew:
    """The workers of a cluster whose nodes may come and go."""

    def __init__(self, ray: Any) -> None:
        self._ray, self._all_cores = ray, Cores(ray)
        self._cards: list[Card] = []
        self._without_cuda: dict[str, Cores] = {}

    def workers(self, is_host: bool) -> list[Worker]:
        """The cards, with the cores of nodes that cannot use theirs.

        Without any, and for a host problem, all cores.
        """
        nodes = {node["NodeID"]: node for node in self._ray.nodes() if node["Alive"]}
        for name, node in nodes.items():
            if not is_host and name not in self._without_cuda:
                self._recruit(name, node)
        n_cores = {name: int(node["Resources"].get("CPU", 0)) for name, node in nodes.items()}
        if is_host or not self._cards:
            self._all_cores.n_cores = max(sum(n_cores.values()), 1)
            return [self._all_cores]
        for name, cores in self._without_cuda.items():
            cores.n_cores = n_cores.get(name, 0)
        return [*self._cards, *self._without_cuda.values()]

    def dismiss(self, worker: Worker) -> None:
        if isinstance(worker, Card) and worker in self._cards:
            self._cards.remove(worker)
            self._ray.kill(worker.actor)

    def dismiss_all(self) -> None:
        for card in list(self._cards):
            self.dismiss(card)

    def _recruit(self, name: str, node: dict[str, Any]) -> None:
        n_missing = int(node["Resources"].get("GPU", 0)) - sum(c.node == name for c in self._cards)
        new = [Card(self._ray, name) for _ in range(n_missing)]
        self._cards += new
        try:
            if all(card.can_use_it() for card in new):
                return
        except self._ray.exceptions.RayError:  # its first task will find it dead
            return
        for card in new:
            self.dismiss(card)
        self._without_cuda[name] = Cores(self._ray, name)
        warnings.warn(
            f"node {node['NodeManagerAddress']} has a GPU, but its JAX can use only the CPU, so "
            'its cores do the work; install jaxmo there with ".[cuda]" or ".[cuda13]"',
            stacklevel=2,
        )


class _OnCard:
    def platform(self) -> str:
        return jax.default_backend()

    def width(self, shipped: bytes, setup: Setup) -> int:
        _become_like_the_driver(setup)
        return _received(shipped).batcher.chunk_size(2**31)

    def work(self, shipped: bytes, runs: np.ndarray, setup: Setup) -> bytes:
        return _work(shipped, runs, setup)


def _placed(node: str | None, *, soft: bool) -> dict[str, Any]:
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    return {"scheduling_strategy": NodeAffinitySchedulingStrategy(node, soft)} if node else {}


def _setup() -> Setup:
    return fingerprint.versions(), jax.config.jax_enable_x64  # type: ignore[attr-defined]


def _become_like_the_driver(setup: Setup) -> None:
    versions, x64 = setup
    if versions != fingerprint.versions():
        raise RuntimeError(
            f"a worker has {fingerprint.versions()}; install {versions} on every node"
        )
    jax.config.update("jax_enable_x64", x64)  # for every thread, such as that of a callback


@functools.lru_cache(maxsize=4)
def _received(shipped: bytes) -> Batch:
    """Kept, since each new copy of a function would compile again."""
    from ray import cloudpickle

    return cloudpickle.loads(shipped)


def _work_on_a_core(shipped: bytes, runs: np.ndarray, setup: Setup) -> bytes:
    # A worker has one core. Handing kernels between XLA's threads would halve its speed.
    os.environ.setdefault("PJRT_NPROC", "1")
    return _work(shipped, runs, setup)


def _work(shipped: bytes, runs: np.ndarray, setup: Setup) -> bytes:
    _become_like_the_driver(setup)
    batch = _received(shipped)
    return batch.encode(runs, batch.batcher.run_chunk(for_batcher(runs)))
