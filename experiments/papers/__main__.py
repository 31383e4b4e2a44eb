"""All four reproductions, side by side: `python -m experiments.papers`."""

import concurrent.futures
import multiprocessing

from experiments.papers import coello_lechuga, reyes_coello, torres_baran, yang_shao_luo
from experiments.papers.common import main
from jaxmo.core.machine import n_cores

LONGEST_FIRST = torres_baran, yang_shao_luo, reyes_coello, coello_lechuga

if __name__ == "__main__":
    names = [module.__name__.rpartition(".")[2] for module in LONGEST_FIRST]
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(n_cores(), context, max_tasks_per_child=1) as pool:
        list(pool.map(main, names, [module.reproduce for module in LONGEST_FIRST]))
