"""jaxmo report: write a study's HTML report."""

import argparse
from pathlib import Path

from jaxmo.store.files import require_writable
from jaxmo.study.analysis.report import shortlist
from jaxmo.study.analysis.results import load_study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, help="the study folder")
    add("--out", type=Path, metavar="FILE.html", help="where to write (default FOLDER/report.html)")
    add("--csv", type=Path, metavar="FILE.csv", help="also write the table of all runs")
    add("--control", metavar="LABEL", help="the algorithm that the others are tested against")
    add("--front-size", type=int, help="thin every front to this many points")
    add("--revision", type=int, help="an earlier study of this folder, counted from 1")


def execute(args: argparse.Namespace) -> None:
    results = load_study(args.folder, revision=args.revision, front_size=args.front_size)
    page = args.out or args.folder / "report.html"
    if page == args.csv:
        raise ValueError("--out and --csv name the same file")
    for path in filter(None, (page, args.csv)):
        require_writable(path)
    results.report(page, control=args.control)
    print(shortlist(results, args.control).winners())
    if args.csv:
        results.to_csv(args.csv)
    for path in filter(None, (page, args.csv)):
        print(f"wrote {path}")
