"""The command line. It imports nothing heavy until the arguments are read and Ctrl-C is taken care of."""

import argparse
import atexit
import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

import om_cwrom
from om_cwrom.cli.launcher import all_ranks_or_none
from om_cwrom.cli.signals import INTERRUPTED, Stop, on_stop


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "om-cwrom",
        description="Design the lightest lattice that stays within a stress limit.",
        epilog="Exit status: 0 done and every limit met; 1 failed; "
        "2 bad input; 3 done, but a limit is not met or not checked; 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"om-cwrom {om_cwrom.__version__}")
    choices = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(name: str, job: str, writes: bool = True) -> argparse.ArgumentParser:
        sub = choices.add_parser(name, help=job, description=job)
        sub.set_defaults(command=name, mpi=False)
        sub.add_argument("case", type=Path, metavar="CASE", help="a TOML case file")
        if writes:
            sub.add_argument("--out", type=Path, required=True, metavar="DIR", help="the output folder")
            sub.add_argument("--overwrite", action="store_true", help="replace an earlier result in it")
        sub.add_argument(
            "--set", action="append", default=[], metavar="TABLE.KEY=VALUE", help="change the case; repeatable"
        )
        sub.add_argument(
            "--plugin", action="append", default=[], metavar="FILE.py", help="load plug-ins and cells from a file"
        )
        sub.add_argument("--traceback", action="store_true", help="show where an error arose")
        return sub

    run = add("run", "optimize, finish, verify and export")
    run.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR")
    analyze = add("analyze", "analyse the solid structure, or a saved design, at full order")
    analyze.add_argument("--design", type=Path, metavar="DIR", help="the output folder of a run")
    analyze.add_argument("--compare", action="store_true", help="also measure the reduced model's errors and speed")
    add("preview", "draw the outline, the supports and the loads, and solve nothing")
    add("check", "check partial and total derivatives", writes=False)
    many = add("sweep", "one run for each combination of values, and a table of them all")
    many.add_argument(
        "--vary", action="append", required=True, metavar="TABLE.KEY=A,B", help="values to try; repeatable"
    )
    where = many.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, metavar="N", help="runs at a time; by default one for each core")
    where.add_argument("--mpi", action="store_true", help="share the runs among the ranks of mpiexec")
    return parser


@contextmanager
def _uncollected() -> Iterator[None]:
    """For the imports of a process of our own. Searching them for garbage, then and at exit, takes half a second."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)


def main(argv: Sequence[str] | None = None) -> int:
    # An exception thrown into an import may be swallowed, or turn into another, so the request waits.
    stop = Stop()
    try:
        with on_stop(stop.ask):
            arguments = _parser().parse_args(argv)
            stop.patient = arguments.mpi  # a rank must not leave without the others
            with (
                all_ranks_or_none() if arguments.mpi else nullcontext(),
                _uncollected() if argv is None else nullcontext(),
            ):
                from om_cwrom.cli.dispatch import dispatch
            return dispatch(arguments, stop)
    except KeyboardInterrupt:
        print("Interrupted.")
        return INTERRUPTED
