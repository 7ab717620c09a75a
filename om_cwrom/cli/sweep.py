"""``sweep``: one ``run`` for each combination of the varied keys, on local processes or on MPI ranks.

Every run is a process of its own, so one that crashes or runs out of memory takes no other with it.
"""

import contextlib
import hashlib
import itertools
import math
import os
import re
import subprocess
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from om_cwrom.base.errors import InputError, InputWarning
from om_cwrom.base.input_files import InputFile, Record, changed_files, is_record, record_of, require_untouched
from om_cwrom.base.lock import claimed
from om_cwrom.base.threads import thread_count
from om_cwrom.cli.commands import DONE, VIOLATED, require_safe_to_run
from om_cwrom.cli.console import Screen
from om_cwrom.cli.launcher import RANK_VARIABLES
from om_cwrom.cli.ranks import Ranks
from om_cwrom.files.case import Case, described, files_of, load_case, same_settings
from om_cwrom.files.folder import require_inputs_safe, require_writable
from om_cwrom.files.stored import CHECKPOINT, RESULT, load_result
from om_cwrom.files.survey import PLOT, TABLE, Row, write_survey

_MOST_RUNS = 10_000
_LOG, _REPLACED = "run.log", "result.replaced.json"
_SAME_MASS = 1e-6  # well above rounding, and below any edit of a drawing


class Job(NamedTuple):
    """``files`` are its inputs as the sweep found them."""

    values: dict[str, str]
    folder: Path
    overrides: list[str]
    files: tuple[InputFile, ...] = ()


def sweep(arguments: Namespace, screen: Screen) -> int:
    jobs, pending = _prepare(_jobs(arguments), arguments, screen)
    workers = max(1, min(arguments.jobs or thread_count(), len(pending)))
    _work(pending, arguments, workers, max(1, thread_count() // workers), screen)
    return _conclude(jobs, arguments.out, screen)


def sweep_on_ranks(arguments: Namespace, screen: Screen, ranks: Ranks) -> int:
    with contextlib.ExitStack() as held:

        def prepare() -> tuple[list[Job], list[Job]]:
            held.enter_context(claimed(arguments.out))
            return _prepare(_jobs(arguments), arguments, screen, ranks.check)

        jobs, pending = ranks.on_first(prepare)
        mine = pending[ranks.rank :: ranks.size]
        ranks.on_all(lambda: _work(mine, arguments, 1, min(thread_count(), ranks.cores), screen, ranks.check))
        return ranks.on_first(lambda: _conclude(jobs, arguments.out, screen))


def _split(text: str) -> list[str]:
    """At the commas that are outside brackets and quotes."""
    values, depth = [""], 0
    for token in re.findall(r'"[^"]*"|\'[^\']*\'|.', text, re.DOTALL):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            values.append("")
        else:
            values[-1] += token
    return list(dict.fromkeys(value.strip() for value in values))


def _jobs(arguments: Namespace) -> list[Job]:
    varied: dict[str, list[str]] = {}
    runs = 1
    for entry in arguments.vary:
        key, _, text = (part.strip() for part in entry.partition("="))
        if not key or key in varied or "" in (values := _split(text)):
            raise InputError(f"'{entry}' must look like table.key=a,b,c and name its key once", "--vary")
        varied[key], runs = values, runs * len(values)
    if runs > _MOST_RUNS:
        raise InputError(f"gives {runs:,} runs, and the limit is {_MOST_RUNS:,}", "--vary")
    if arguments.jobs is not None and arguments.jobs < 1:
        raise InputError("must be at least 1", "--jobs")
    jobs = []
    for combination in itertools.product(*varied.values()):
        chosen = dict(zip(varied, combination, strict=True))
        settings = [f"{key}={value}" for key, value in chosen.items()]
        # The name depends on the values alone, so a grown sweep finds the runs that it already has.
        label = "_".join(f"{key.rsplit('.')[-1]}-{chosen[key]}" for key in sorted(chosen))
        digest = hashlib.sha256(repr(sorted(settings)).encode()).hexdigest()[:6]
        name = f"{re.sub(r'[^A-Za-z0-9_.-]+', '', label)[:60]}_{digest}"
        jobs.append(Job(chosen, arguments.out / name, [*arguments.set, *settings]))
    return jobs


def _prepare(
    jobs: list[Job], arguments: Namespace, screen: Screen, check: Callable[[], None] = lambda: None
) -> tuple[list[Job], list[Job]]:
    """Check every combination, and build the library that the runs will share. Returns all, and those still to do."""
    checked, pending, refusals, built = [], [], [], set()
    for job in jobs:
        check()
        with claimed(job.folder):  # a run may have outlived a sweep that was killed
            finished = _is_complete(job.folder) and not arguments.overwrite
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):  # the run's log has them
                case = load_case(arguments.case, job.overrides, plugin_files=arguments.plugin)
            library = case.settings.rom, case.structure.material.poisson_ratio, case.structure.references
            if not finished and library not in built:
                built.add(library)
                case.reduced_model()
        except InputError as error:
            if finished:
                raise InputError(f"{job.folder} holds a finished run, but its case is now refused: {error}") from None
            refusals.append(error)
            checked.append(job)
        else:
            require_untouched(files_of(case), [arguments.out / TABLE, arguments.out / PLOT])
            if finished:
                _require_same_case(case, job.folder)
            else:
                require_safe_to_run(case, job.folder, (_LOG, _REPLACED))
            checked.append(job._replace(files=files_of(case)))
        if not finished:
            pending.append(checked[-1])
    if len(refusals) == len(jobs):
        raise refusals[0]
    read = list(dict.fromkeys(file for job in checked for file in job.files))
    for job in pending:  # one run's drawing may be another's export
        require_inputs_safe(job.folder, read)
    require_writable(arguments.out)
    screen.say(f"{len(jobs)} runs, of which {len(jobs) - len(pending)} are already finished")
    return checked, pending


def _is_complete(folder: Path) -> bool:
    """A result beside a checkpoint is that of an earlier run."""
    return (folder / RESULT).exists() and not (folder / CHECKPOINT).exists()


def _require_same_case(case: Case, folder: Path) -> None:
    result, now, advice = load_result(folder), record_of(files_of(case)), "Choose another folder, or use --overwrite."
    if not same_settings(described(case), result.get("settings")):
        raise InputError(f"{folder} was run with other settings. {advice}")
    if (earlier := _record_in(result)) is not None:
        changed = changed_files(earlier, now)
    else:  # an earlier release left no digests, but most edits of the geometry show in its mass
        model = result.get("model", {})
        mass = model.get("blank_mass", model.get("mass", math.nan))
        changed = "" if math.isclose(mass, case.structure.blank_mass, rel_tol=_SAME_MASS) else changed_files([], now)
    if changed:
        raise InputError(f"{folder} was run before a change to {changed}. {advice}")


def _record_in(result: dict[str, Any]) -> Record | None:
    inputs = result.get("inputs")
    return inputs["files"] if isinstance(inputs, dict) and is_record(inputs.get("files")) else None


def _start(job: Job, arguments: Namespace, threads: int) -> subprocess.Popen:
    command = [sys.executable, "-m", "om_cwrom", "run", str(arguments.case.absolute()), f"--out={job.folder}"]
    command += [f"--set={override}" for override in job.overrides] + [f"--plugin={path}" for path in arguments.plugin]
    command.append("--overwrite" if arguments.overwrite else "--resume")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(RANK_VARIABLES)}
    environment |= {"OM_CWROM_THREADS": str(threads), "OPENMDAO_USE_MPI": "0", "PYTHONIOENCODING": "utf-8"}
    environment |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    job.folder.mkdir(exist_ok=True)
    if arguments.overwrite:  # or a failed run would pass for the finished one that it was to replace
        with contextlib.suppress(FileNotFoundError):
            (job.folder / RESULT).replace(job.folder / _REPLACED)
    with (job.folder / _LOG).open("wb") as log:
        return subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log)


def _work(
    jobs: list[Job],
    arguments: Namespace,
    workers: int,
    threads: int,
    screen: Screen,
    check: Callable[[], None] = lambda: None,
) -> None:
    """``check`` is called all along, and may raise to end the work."""
    waiting = list(jobs)
    running: dict[subprocess.Popen, Job] = {}
    try:
        while waiting or running:
            check()
            while waiting and len(running) < workers:
                job = waiting.pop(0)
                running[_start(job, arguments, threads)] = job
            time.sleep(0.05)
            for process in [process for process in running if process.poll() is not None]:
                row = _row(running.pop(process))
                outcome = f"failed: {row.error}" if row.result is None else row.result["status"]
                screen.say(f"  {', '.join(f'{key}={value}' for key, value in row.values.items())}: {outcome}")
    finally:
        for process in running:  # each saves a checkpoint, from which the next sweep goes on
            process.terminate()
        for process in running:
            process.wait()


def _row(job: Job) -> Row:
    if _is_complete(job.folder):
        result, now = load_result(job.folder), record_of(InputFile.at(file.role, file.path) for file in job.files)
        if (earlier := _record_in(result)) is None:
            files = changed_files([], now)
            doubt = f"is from an earlier release, and cannot tell of a change to {files}" if files else ""
            return Row(job.values, job.folder.name, result, doubt)
        if changed := changed_files(earlier, now):
            return Row(job.values, job.folder.name, None, f"the sweep was under way during a change to {changed}")
        return Row(job.values, job.folder.name, result, "")
    log = job.folder / _LOG
    lines = log.read_text("utf-8", "replace").strip().splitlines() if log.exists() else []
    return Row(job.values, job.folder.name, None, lines[-1].removeprefix("error: ") if lines else "it left no output")


def _conclude(jobs: list[Job], folder: Path, screen: Screen) -> int:
    rows = [_row(job) for job in jobs]
    write_survey(folder, rows)
    for row in rows:
        if row.result is not None and row.error:
            screen.warn(f"{folder / row.folder} {row.error}, so it may be another part. --overwrite runs it again.")
    counts = {
        status: sum(row.status == status for row in rows) for status in ("verified", "violated", "unchecked", "failed")
    }
    tally = ", ".join(f"{count} {status}" for status, count in counts.items())
    if doubtful := sum(row.result is not None and bool(row.error) for row in rows):
        tally += f"; the input files of {doubtful} may have changed since"
    screen.say(f"{tally}. Table: {folder / TABLE}")
    return DONE if counts["verified"] == len(rows) else VIOLATED
