"""jaxmo add: add another library's fronts to a study."""

import argparse
from pathlib import Path

from jaxmo.study.analysis.results import load_study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, help="the study folder")
    add("problem", help="the label of one of its problems")
    add("label", help="what to call the algorithm")
    add("files", nargs="+", type=Path, metavar="FILE", help="CSV, or moocore's or jMetal's text")
    add(
        "--columns",
        metavar="A,B",
        help="the objectives' titles, or numbers from 1; -A turns a sign",
    )
    add("--runs", metavar="COLUMN", help="what tells runs apart: a column, 'blocks' or 'none'")
    add("--violation", metavar="COLUMN", help="what is positive in infeasible rows, or 'none'")
    add("--decimal", metavar="MARK", help="the decimal mark, . or ,")
    add("--header", action=argparse.BooleanOptionalAction, help="whether there is a row of titles")


def execute(args: argparse.Namespace) -> None:
    results = load_study(args.folder)
    names = ("columns", "runs", "violation", "decimal", "header")
    options = {name: getattr(args, name) for name in names}
    print(*results.add_fronts(args.problem, args.label, args.files, **options), sep="\n")
    print(results.select(problems=args.problem, algorithms=args.label).summary())
