"""Runs a command. The one place where exceptions become messages and exit statuses."""

import warnings
from argparse import Namespace
from contextlib import nullcontext

from om_cwrom.base.atomic import is_disk_full
from om_cwrom.base.errors import InputError, InputWarning, SolveError
from om_cwrom.base.lock import claimed
from om_cwrom.cli import commands
from om_cwrom.cli.console import Screen
from om_cwrom.cli.ranks import EndedElsewhere, Ranks
from om_cwrom.cli.signals import INTERRUPTED, Stop, interrupt, on_stop
from om_cwrom.cli.sweep import sweep, sweep_on_ranks
from om_cwrom.files.stored import CHECKPOINT

_COMMANDS = {name: commands.on_case(getattr(commands, name)) for name in ("run", "analyze", "preview", "check")}
_COMMANDS["sweep"] = sweep


def dispatch(arguments: Namespace, stop: Stop) -> int:
    """The command's exit status. ``stop`` has noted the signals so far."""
    screen = Screen()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = lambda message, *_, **__: screen.warn(str(message))
            if arguments.mpi:
                return sweep_on_ranks(arguments, screen, Ranks(stop))
            with on_stop(interrupt):
                stop.check()
                with claimed(arguments.out) if "out" in arguments else nullcontext():
                    return _COMMANDS[arguments.command](arguments, screen)
    except EndedElsewhere as ending:
        return ending.status
    except KeyboardInterrupt:
        screen.say(f"Interrupted.{_kept(arguments)}")
        return INTERRUPTED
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
    if isinstance(error, OSError) and is_disk_full(error):
        return f"the disk is full or over its limit ({error.strerror}), and no result was replaced"
    return str(error)


def _kept(arguments: Namespace) -> str:
    if hasattr(arguments, "resume") and (arguments.out / CHECKPOINT).exists():
        return f" The best point so far is in {arguments.out / CHECKPOINT}; go on with --resume."
    return ""
