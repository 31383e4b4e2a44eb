"""jaxmo add: add another library's fronts to a study."""

import argparse
from pathlib import Path

from jaxmo.study.results import load_study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, help="the study folder")
    add("problem", help="the label of one of its problems")
    add("label", help="what to call the algorithm")
    add("files", nargs="+", type=Path, metavar="FILE", help="CSV, or moocore's or jMetal's text")


def execute(args: argparse.Namespace) -> None:
    results = load_study(args.folder)
    results.add_fronts(args.problem, args.label, args.files)
    print(results.select(problems=args.problem, algorithms=args.label).summary())
