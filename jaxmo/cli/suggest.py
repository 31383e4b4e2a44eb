"""jaxmo suggest: add the next experiments to a laboratory's sheet."""

import argparse
from pathlib import Path

import numpy as np

from jaxmo.core.checks import whole_number
from jaxmo.lab import campaign as campaigns
from jaxmo.lab.advisor import Advisor
from jaxmo.lab.sheet import Experiment, Sheet
from jaxmo.store.files import require_writable

_MOST_AT_ONCE = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("campaign", type=Path, help="a TOML file with the variables and the objectives")
    add("sheet", type=Path, help="a CSV file with the experiments; it is made if it is missing")
    add("-n", type=int, default=1, help="how many rows to add (default 1)")
    add("--report", type=Path, metavar="FILE.html", help="write a page about the results so far")
    add("--decimal", choices=".,", help="the decimal mark, if the sheet does not show it")


def execute(args: argparse.Namespace) -> None:
    n, campaign = whole_number("-n", args.n, 0, _MOST_AT_ONCE), campaigns.read(args.campaign)
    if args.report and args.report.resolve() in (args.sheet.resolve(), args.campaign.resolve()):
        raise ValueError(f"--report would overwrite {args.report}; name an HTML file")
    for path in filter(None, [args.sheet if n else None, args.report]):
        require_writable(path)
    experiments = Sheet(args.sheet, campaign, args.decimal).experiments
    widths = len(campaign.labels.objectives or ()), len(campaign.limits)
    advisor = Advisor(campaign.space, campaign.labels, widths, campaign.seed)
    for each in experiments:
        if each.measured is not None:
            advisor.learn(each.x, campaign.values_of(each.measured))
    _describe(experiments, campaign)

    designs = advisor.suggest(n, [each.x for each in experiments if each.measured is None])
    if len(designs):
        # It is read again, in case it was saved meanwhile.
        rows = [campaign.variables, *Sheet(args.sheet, campaign, args.decimal).add(designs)]
        print(f"added {len(designs)} to {args.sheet}:")
        sizes = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            print("", *(cell.rjust(size) for cell, size in zip(row, sizes, strict=True)), sep="  ")
    if len(designs) < n:
        print("no other experiment is left")
    if args.report and any(each.measured is not None for each in experiments):
        advisor.result().report(args.report, title=args.campaign.stem)
        print(f"wrote {args.report}")
    elif args.report:
        print("no report, as there are no results yet")


def _describe(experiments: list[Experiment], campaign: campaigns.Campaign) -> None:
    """So that a word that was taken for a failure, or a slip of the finger, is seen."""
    space, lines = campaign.space, dict[str, list[int]](done=[], pending=[], failed=[])
    for line, x, measured in experiments:
        state = "pending" if measured is None else "failed" if np.isnan(measured).any() else "done"
        lines[state].append(line)
        is_outside = ((x < space.lower) | (x > space.upper)) & (space.lower < space.upper)
        for i in np.flatnonzero(is_outside & (space.n_choices == 0)):
            lines.setdefault(f"outside the range of {campaign.variables[i]}", []).append(line)
    print(f"{len(lines.pop('done'))} done")
    for state, own in lines.items():
        if own:
            print(f"{len(own)} {state}: line{'s' * (len(own) > 1)} {', '.join(map(str, own))}")
