"""jaxmo merge: join the folders of a study's shards."""

import argparse
from pathlib import Path

from jaxmo.study.analysis.results import merge_studies


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", nargs="+", type=Path, metavar="DIR", help="the shards' folders")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the joined folder")


def execute(args: argparse.Namespace) -> None:
    status = merge_studies(args.folders, args.out).table["status"]
    print(
        f"{args.out} holds {(~status.isin(['missing', 'error'])).sum():,} of {len(status):,} runs"
    )
