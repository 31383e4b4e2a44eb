"""jaxmo list: show the algorithms with their settings, and the problems."""

import argparse
import textwrap
import warnings
from typing import Any

from jaxmo.algorithms import ALGORITHMS
from jaxmo.problems.catalogue import PROBLEMS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("what", nargs="?", choices=["algorithms", "problems"], help="only these")


def execute(args: argparse.Namespace) -> None:
    if args.what != "problems":
        print("Algorithms (change a setting with --set name=value)")
        for name, cls in ALGORITHMS.items():
            print(f"  {name:18} {_summary(cls)}")
            settings = " ".join(f"{key}={value}" for key, value in vars(cls()).items())
            print(textwrap.indent(textwrap.fill(settings, 76), " " * 23))
    if args.what != "algorithms":
        print(f"{'Problems':20} variables objectives constraints")
        for name, factory in PROBLEMS.items():
            with warnings.catch_warnings(action="ignore"):
                p = factory()
            print(f"  {name:18} {p.n_var:9} {p.n_obj:10} {p.n_con:11}  {_summary(factory)}")


def _summary(documented: Any) -> str:
    return documented.__doc__.splitlines()[0]
