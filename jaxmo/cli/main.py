"""Argument parsing, and errors as one line."""

import argparse
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import jax

from jaxmo._version import __version__
from jaxmo.cli import add, listing, merge, report, run, study, suggest, tune
from jaxmo.core.checks import unknown
from jaxmo.kernels import cache

_COMMANDS = {
    "run": run,
    "suggest": suggest,
    "study": study,
    "tune": tune,
    "report": report,
    "merge": merge,
    "add": add,
    "list": listing,
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command; returns the exit code."""
    debug = False
    try:
        args = _parse(list(sys.argv[1:] if argv is None else argv))
        debug = args.debug
        with warnings.catch_warnings(), jax.enable_x64(args.float64 or jax.config.jax_enable_x64):  # type: ignore[attr-defined]
            warnings.showwarning = _show_warning
            if argv is None:  # only as its own process may it change JAX's settings
                _distrust_an_open_cache()
                if args.float64:  # for every thread, such as that of a callback
                    jax.config.update("jax_enable_x64", True)
            return _COMMANDS[args.command].execute(args) or 0
    except KeyboardInterrupt:
        print("jaxmo: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if debug:
            traceback.print_exc()
        expected = isinstance(error, ValueError | TypeError | OSError | MemoryError)
        message = str(error) if expected else f"{type(error).__name__}: {error} (try --debug)"
        print("jaxmo: error:", " ".join(message.split()), file=sys.stderr)
        return 2


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = _Parser(prog="jaxmo", description="Fast multi-objective optimisation in JAX.")
    parser.add_argument("--version", action="version", version=f"jaxmo {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        summary = (module.__doc__ or "").partition(": ")[2]
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.add_arguments(command)
        command.add_argument("--float64", action="store_true", help="compute in double precision")
        command.add_argument("--debug", action="store_true", help="show the traceback of an error")
    if argv and not argv[0].startswith("-") and argv[0] not in _COMMANDS:
        raise ValueError(unknown("command", argv[0], _COMMANDS))
    if not argv or argv[0] not in _COMMANDS:
        return parser.parse_args(argv)
    own = commands.choices[argv[0]]  # by itself, so that options may stand between the names
    args, extra = own.parse_known_intermixed_args(argv[1:], argparse.Namespace(command=argv[0]))
    if extra:
        options = own._option_string_actions
        raise ValueError(unknown("argument", extra[0], options))
    return args


def _distrust_an_open_cache() -> None:
    """JAX itself would take compiled programs from a folder that others can write."""
    given = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if given and "://" not in given and not cache.is_private(Path(given)):
        jax.config.update("jax_enable_compilation_cache", False)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print("jaxmo: warning:", message, file=sys.stderr)
