"""All four reproductions, shared out among the cores: `python -m experiments.papers`."""

import concurrent.futures
import multiprocessing
import operator

from experiments import pages
from experiments.papers import coello_lechuga, common, reyes_coello, torres_baran, yang_shao_luo
from jaxmo.kernels.machine import n_cores

WHOLE = {
    "reyes_coello": reyes_coello,
    "yang_shao_luo": yang_shao_luo,
    "coello_lechuga": coello_lechuga,
}

if __name__ == "__main__":
    options = common.options()
    torres = common.Paper.of("torres_baran", options)
    # That paper takes as long as the others together, so its runs are made in parts, which come
    # last and keep every core busy to the end.
    jobs = [
        (common.write_page, common.Paper.of(name, options), module.reproduce)
        for name, module in WHOLE.items()
    ] + [(common.work_on, torres, part) for part in torres_baran.parts(torres)]
    clock = common.Clock(options.out / ("quick.seconds" if options.quick else "all.seconds"))
    with clock.running():
        context = multiprocessing.get_context("spawn")
        with concurrent.futures.ProcessPoolExecutor(n_cores(), context) as pool:
            list(pool.map(operator.call, *zip(*jobs, strict=True)))
        common.write_page(torres, torres_baran.reproduce)
    text = f"{pages.machine()} The whole set took {clock.minutes():.0f} minutes, with compiling."
    print(text)
    if not options.quick:
        pages.write_section(pages.DOCS / "papers" / "index.md", "machine", text)
