"""jaxmo study: run the study of a TOML file into a folder, or continue it."""

import argparse
from pathlib import Path

from jaxmo.study.analysis.report import shortlist
from jaxmo.study.study_file import read_study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, help="the study, as TOML")
    add("--out", type=Path, metavar="DIR", help="the study folder")
    add("--dry-run", action="store_true", help="print the runs, compilations and memory expected")
    add("--ray", metavar="ADDRESS", help="run on a Ray cluster, or on a local one with 'local'")
    add("--shard", metavar="K/N", help="run the K-th of N slices")
    add("--accept-changes", action="store_true", help="keep stored runs although code has changed")
    add("--quiet", action="store_true", help="show no progress bar")


def execute(args: argparse.Namespace) -> int:
    study = read_study(args.file)
    options = {"shard": args.shard, "accept_changes": args.accept_changes}
    if args.dry_run:
        print(study.dry_run(args.out, **options))
        return 0
    if args.out is None:
        raise ValueError("name the study's folder with --out DIR")
    results = study.run(args.out, ray=args.ray, progress=False if args.quiet else None, **options)
    if args.shard:
        print(f"shard {args.shard} is done; join the folders with: jaxmo merge DIR... --out DIR")
    elif (results.table["status"] != "error").any():
        print(shortlist(results).compare(), f"for the report: jaxmo report {args.out}", sep="\n")
    for (problem, algorithm), error in results.errors.items():
        print(f"failed: {algorithm} on {problem}: {error}")
    return 1 if results.errors else 0
