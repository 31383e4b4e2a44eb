"""jaxmo tune: race the settings of a TOML file, or continue doing so."""

import argparse
from pathlib import Path

from jaxmo.study.study_file import read_tuning
from jaxmo.study.tuning.tune import tune


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, help="the tuning, as TOML")
    add("--out", type=Path, metavar="DIR", help="the folder that stores its runs and candidates")
    add("--ray", metavar="ADDRESS", help="run on a Ray cluster, or on a local one with 'local'")
    add("--accept-changes", action="store_true", help="keep stored runs although code has changed")
    add("--quiet", action="store_true", help="show no progress bar")


def execute(args: argparse.Namespace) -> None:
    options = {"folder": args.out, "ray": args.ray, "accept_changes": args.accept_changes}
    print(tune(**read_tuning(args.file), **options, progress=False if args.quiet else None))
    if args.out:
        print(
            f"wrote {args.out / 'candidates.csv'}",
            f"for the test's report: jaxmo report {args.out / 'test'}",
            sep="\n",
        )
