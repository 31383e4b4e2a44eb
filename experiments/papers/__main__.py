"""All four reproductions, in turn: `python -m experiments.papers`."""

from experiments.papers import coello_lechuga, reyes_coello, torres_baran, yang_shao_luo
from experiments.papers.common import main

if __name__ == "__main__":
    for module in (coello_lechuga, reyes_coello, yang_shao_luo, torres_baran):
        main(module.__name__.rpartition(".")[2], module.reproduce)
