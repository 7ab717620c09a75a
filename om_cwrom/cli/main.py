"""The command line, and the one place where exceptions become messages and exit statuses."""

import argparse
import errno
import warnings
from collections.abc import Sequence
from pathlib import Path

from om_cwrom import __version__
from om_cwrom.base.errors import InputError, InputWarning, SolveError
from om_cwrom.cli import commands
from om_cwrom.cli.console import Screen
from om_cwrom.cli.signals import interrupt, on_stop
from om_cwrom.cli.sweep import sweep
from om_cwrom.files.stored import CHECKPOINT


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "om-cwrom",
        description="Design the lightest lattice that stays within a stress limit.",
        epilog="Exit status: 0 done and every limit met; 1 failed; "
        "2 bad input; 3 done, but a limit is not met; 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"om-cwrom {__version__}")
    choices = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(command: object, name: str, job: str, writes: bool = True) -> argparse.ArgumentParser:
        sub = choices.add_parser(name, help=job, description=job)
        sub.set_defaults(command=command)
        sub.add_argument("case", type=Path, metavar="CASE", help="a TOML case file")
        if writes:
            sub.add_argument("--out", type=Path, required=True, metavar="DIR", help="the output folder")
            sub.add_argument("--overwrite", action="store_true", help="replace an earlier result in it")
        sub.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="TABLE.KEY=VALUE",
            help="change the case; repeatable",
        )
        sub.add_argument(
            "--plugin",
            action="append",
            default=[],
            metavar="FILE.py",
            help="load plug-ins and cells from a file",
        )
        sub.add_argument("--traceback", action="store_true", help="show where an error arose")
        return sub

    run = add(commands.run, "run", "optimize, finish, verify and export")
    run.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR")
    analyze = add(commands.analyze, "analyze", "analyse the solid structure, or a saved design, at full order")
    analyze.add_argument("--design", type=Path, metavar="DIR", help="the output folder of a run")
    analyze.add_argument("--compare", action="store_true", help="also measure the reduced model's errors and speed")
    add(commands.check, "check", "check partial and total derivatives", writes=False)
    many = add(sweep, "sweep", "one run for each combination of values, and a table of them all")
    many.add_argument(
        "--vary", action="append", required=True, metavar="TABLE.KEY=A,B", help="values to try; repeatable"
    )
    where = many.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, metavar="N", help="runs at a time; by default one for each core")
    where.add_argument("--mpi", action="store_true", help="share the runs among the ranks of mpiexec")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments, screen = _parser().parse_args(argv), Screen()
    try:
        with warnings.catch_warnings(), on_stop(interrupt):
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = lambda message, *_, **__: screen.warn(str(message))
            return arguments.command(arguments, screen)
    except KeyboardInterrupt:
        screen.say(f"Interrupted.{_kept(arguments)}")
        return commands.INTERRUPTED
    except (InputError, SolveError, OSError, MemoryError) as error:
        if arguments.traceback:
            raise
        if isinstance(error, InputError):
            screen.fail(str(error))
            return commands.BAD_INPUT
        screen.fail(f"{_cause(error)}.{_kept(arguments)}")
        return commands.FAILED


def _cause(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"the disk is full or over its limit ({error.strerror}), and no result was replaced"
    return str(error)


def _kept(arguments: argparse.Namespace) -> str:
    if hasattr(arguments, "resume") and (arguments.out / CHECKPOINT).exists():
        return f" The best point so far is in {arguments.out / CHECKPOINT}; go on with --resume."
    return ""
