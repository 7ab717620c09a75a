"""``run``, ``analyze``, ``preview`` and ``check``. Each returns its exit status."""

import time
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.base.display import shown_in
from om_cwrom.base.errors import InputError, keyed_under
from om_cwrom.base.input_files import InputFile, Record, changed_files, record_of
from om_cwrom.cli.console import Screen
from om_cwrom.cli.monitor import Monitor
from om_cwrom.cli.relax import own_driver, plan, problem_of, relax, relaxed_stress
from om_cwrom.cli.signals import interrupt, on_stop
from om_cwrom.core.compare import rom_errors, solve_seconds
from om_cwrom.core.model import ReducedModel
from om_cwrom.files.case import Case, described, files_of, load_case, same_settings
from om_cwrom.files.folder import require_free, require_inputs_safe, require_writable, write_output, write_preview
from om_cwrom.files.names import driver_in_words, ending_in_words
from om_cwrom.files.stored import (
    CHECKPOINT,
    RESULT,
    SIZING,
    Checkpoint,
    FolderJournal,
    densities_file,
    design_file,
    read_checkpoint,
    read_densities,
    read_design,
    write_checkpoint,
)
from om_cwrom.files.summary import Context
from om_cwrom.finishing.design import Design
from om_cwrom.finishing.family import family_of, method_of
from om_cwrom.finishing.finish import finished, require_purpose, stated
from om_cwrom.finishing.method import NO_COUNTS, Job, Journal
from om_cwrom.model.checking import check_group
from om_cwrom.model.hosting import plugins_blamed
from om_cwrom.model.plugin import joint_restriction
from om_cwrom.workflow import load_design

DONE, FAILED, BAD_INPUT, VIOLATED = 0, 1, 2, 3

# These tables do not change the problem being optimized, so they may differ on resuming.
_FREE_TABLES = ("optimizer", "finish", "probes", "output")


def on_case(command: Callable[[Case, Namespace, Screen, float], int]) -> Callable[[Namespace, Screen], int]:
    """Read the case, and run the command in its units. It is also told when that began."""

    def started(arguments: Namespace, screen: Screen) -> int:
        start, case = time.perf_counter(), load_case(arguments.case, arguments.set, plugin_files=arguments.plugin)
        with shown_in(case.structure.units):
            return command(case, arguments, screen, start)

    return started


def _model(case: Case, screen: Screen) -> ReducedModel:
    with screen.working("Building the reduced model"):
        rom = case.reduced_model()
    ground = case.structure
    screen.say(f"{case.path.name}: {ground.in_numbers}, {rom.size:,} reduced unknowns, Cholesky by {rom.backend}")
    return rom


def _context(case: Case, arguments: Namespace, started: float) -> Context:
    probes = [probe.at for probe in case.settings.probes]
    entries = {"settings": described(case)}
    return Context(case.path.stem, entries, probes, started=started, inputs=files_of(case), overrides=arguments.set)


def require_safe_to_run(case: Case, folder: Path, others: Sequence[str] = ()) -> None:
    """Refuse a folder in which a run would cost one of its inputs. ``others`` are more names that are written there."""
    inputs, optimizer = list(files_of(case)), case.settings.optimizer
    # Without iterations the densities pass into the new result, so finishing again in place keeps them.
    if optimizer.start is not None and optimizer.max_iterations != 0:
        inputs.append(InputFile("file that optimizer.start reads", densities_file(case.path.parent / optimizer.start)))
    require_inputs_safe(folder, inputs, (CHECKPOINT, SIZING, *others))


def _chosen_files(case: Case) -> Sequence[str] | None:
    return None if case.settings.output is None else case.settings.output.files


def _deliver(case: Case, design: Design, context: Context, folder: Path, overwrite: bool, screen: Screen) -> int:
    with screen.working("Finding the buckling factor and writing the results"):
        words = write_output(design, folder, overwrite, dict(case.settings.output or {}), context)
    screen.verdict(words, folder)
    return DONE if design.verified else VIOLATED


def run(case: Case, arguments: Namespace, screen: Screen, started: float) -> int:
    settings, ground, folder = case.settings, case.structure, arguments.out
    require_safe_to_run(case, folder)
    name, drivers = plan(case)
    require_purpose(ground, joint_restriction(case.plugins, ground))
    family, method = family_of(ground), method_of(ground, settings.finish)
    if method.keeps_the_optimum:
        family.require_room(ground, settings.rom.unreduced())
    _require_possible(case)
    family.writers[method.makes].require_exports(_chosen_files(case) or ())
    start, resumed = _start(case, arguments, screen)
    rom = _model(case, screen)
    require_writable(folder)

    context, optimum = _context(case, arguments, started), start
    context.method = method.words
    seed = settings.stress.seed if settings.finish.seed is None else settings.finish.seed
    options = settings.finish.model_copy(update={"seed": seed})
    journal = FolderJournal(
        folder, options.model_dump_json(), record_of(files_of(case)), resumed and start.finished, screen.warn
    )
    if method.optimizes_itself:
        design = _designed(case, rom, name, start, options, journal, context, folder, screen)
        return _concluded(case, design, context, folder, arguments.overwrite or resumed, screen)
    if not start.finished:
        monitor = Monitor(start, folder, screen)
        monitor.counts["name"] = name
        stages = " and then ".join(driver_in_words(type(driver).__name__) for driver in drivers)
        with screen.working(f"{'Resuming' if resumed else 'Optimizing'} with {stages}"):
            try:
                optimum = relax(case, rom, drivers, monitor, warm=start.rho.mean() < 0.3)
            except om.AnalysisError as error:
                raise InputError(f"the starting design cannot be analysed: {error}") from error
    _note_optimum(optimum.optimizer, optimum.history, context, screen)
    with screen.working("Finishing"):
        with stated(problem := problem_of(case, rom, optimum), None, (), options) as (requirements, rho):
            rho, outcome = finished(requirements, rho, options, screen.progress, journal)
        context.relaxed_stress = relaxed_stress(case, problem, rho)
    design = Design(requirements, rho, outcome, write_output)
    return _concluded(case, design, context, folder, arguments.overwrite or resumed, screen)


def _designed(
    case: Case,
    rom: ReducedModel,
    name: str,
    start: Checkpoint,
    options: Any,
    journal: Journal,
    context: Context,
    folder: Path,
    screen: Screen,
) -> Design:
    """By a method that optimizes by itself. Its journal has its progress, and the checkpoint only marks the run."""
    settings = case.settings
    write_checkpoint(folder, case.structure, start._replace(finished=True, optimizer=NO_COUNTS))
    group = {key: getattr(settings.stress, key) for key in settings.stress.model_fields_set}
    source = settings.optimizer.start
    earlier = None if source is None else read_design(case.path.parent / source, case.structure)
    job = Job(
        rom, None, case.plugins, None, options, screen.progress, journal, group, partial(own_driver, case), earlier
    )
    with screen.working("Optimizing"), on_stop(interrupt):
        requirements, rho, outcome = method_of(case.structure, options).design(job)
    if (progress := outcome.progress()) is not None:
        _note_optimum(progress[0] | {"name": name}, progress[1], context, screen)
    return Design(requirements, rho, outcome, write_output)


def _note_optimum(counts: dict[str, Any], history: np.ndarray, context: Context, screen: Screen) -> None:
    context.history, context.entries["optimizer"] = history, counts
    screen.say(f"In {counts['seconds']:.0f} s the optimizer {ending_in_words(counts)}")


def _concluded(case: Case, design: Design, context: Context, folder: Path, overwrite: bool, screen: Screen) -> int:
    status = _deliver(case, design, context, folder, overwrite, screen)
    for name in (SIZING, CHECKPOINT):
        (folder / name).unlink(missing_ok=True)
    return status


def _require_possible(case: Case) -> None:
    """So that what cannot be finished is known before the layout is optimized."""
    settings = case.settings.finish
    try:
        (method := method_of(case.structure, settings)).require_possible(case.structure, settings)
        method.require_plugins(case.structure, settings, case.plugins)
    except InputError as error:
        raise (error.under("finish") if error.key in type(settings).model_fields else error) from None


def _start(case: Case, arguments: Namespace, screen: Screen) -> tuple[Checkpoint, bool]:
    """Where to optimize from, and whether that is an interrupted run's checkpoint."""
    folder, ground, inputs = arguments.out, case.structure, record_of(files_of(case))
    problem = {table: value for table, value in described(case).items() if table not in _FREE_TABLES}
    problem["meshes"] = case.settings.mesh_keys(ground)
    if (folder / CHECKPOINT).exists():
        if arguments.resume:
            _require_unchanged(read_checkpoint(folder, None), problem, inputs, folder, screen)
            return read_checkpoint(folder, ground)._replace(inputs=inputs), True
        if not arguments.overwrite:
            raise InputError(
                f"{folder} holds an interrupted run. Go on with --resume, or start again with --overwrite."
            )
    elif arguments.resume and (folder / RESULT).exists():
        raise InputError(f"the run in {folder} has finished, so there is nothing to resume")
    require_free(folder, arguments.overwrite)
    rho = np.ones(len(ground))
    if (source := case.settings.optimizer.start) is not None:
        with keyed_under("optimizer.start"):
            rho = read_densities(case.path.parent / source, ground)
    return Checkpoint(rho, np.empty(0), np.empty((0, 3)), problem, {}, False, inputs), False


def _require_unchanged(
    checkpoint: Checkpoint, problem: dict[str, Any], inputs: Record, folder: Path, screen: Screen
) -> None:
    if checkpoint.inputs is not None and (files := changed_files(checkpoint.inputs, inputs)):
        raise InputError(
            f"the run in {folder} cannot be resumed after a change to {files}. Start again with --overwrite, or in "
            "another folder from its densities, with optimizer.start."
        )
    earlier = checkpoint.case
    changed = [table for table in problem if not same_settings(problem[table], earlier.get(table))]
    if changed := changed or list(set(earlier) - set(problem)):
        raise InputError(
            f"has changed since the run in {folder} was interrupted, so that cannot be resumed", changed[0]
        )
    if checkpoint.inputs is None and (files := changed_files([], inputs)):
        screen.warn(
            f"the checkpoint in {folder} is from an earlier release, and cannot tell of a change to {files}. "
            "The design will be judged by the files as they are now."
        )


def analyze(case: Case, arguments: Namespace, screen: Screen, started: float) -> int:
    inputs = list(files_of(case))
    if arguments.design is not None:
        inputs.append(InputFile.at("analysed design", design_file(arguments.design)))
    require_inputs_safe(arguments.out, inputs, others=())
    if arguments.design is None:
        family_of(case.structure).require_room(case.structure, case.settings.rom.unreduced())
    require_free(arguments.out, arguments.overwrite)
    rom, context = _model(case, screen), _context(case, arguments, started)
    context.inputs = inputs
    with screen.working("Solving at full order"):
        # Without plug-ins the Problem says no more than the model does.
        limits: dict[str, Any] = case.settings.finish.limits if arguments.design else {}
        design = load_design(problem_of(case, rom, None) if case.plugins else rom, arguments.design, **limits)
    if arguments.compare:
        with screen.working("Comparing the reduced model"):
            reduced = rom if arguments.design is None else rom.on(design.structure)
            context.entries["rom_error"] = rom_errors(reduced.analyze(), design.analysis)
            seconds = {"reduced": solve_seconds(reduced, 25, 2.0), "full": solve_seconds(design.analysis.rom, 1)}
            context.entries["solve_seconds"] = seconds
    return _deliver(case, design, context, arguments.out, arguments.overwrite, screen)


def preview(case: Case, arguments: Namespace, screen: Screen, _: float) -> int:
    _require_possible(case)
    screen.say(f"Drawn: {write_preview(case.structure, arguments.out, arguments.overwrite, files_of(case))}")
    return DONE


@plugins_blamed()
def check(case: Case, _: Namespace, screen: Screen, __: float) -> int:
    wrong = 0
    findings = check_group(case.group(_model(case, screen)))
    others = (m.check_derivatives(case.structure, case.plugins) for m in family_of(case.structure).methods.values())
    for finding in chain(findings, *others):
        screen.say(str(finding), "" if finding.passed else "bold red")
        wrong += not finding.passed
    screen.say(f"{wrong} derivatives are wrong." if wrong else "All derivatives are right.", "bold")
    return VIOLATED if wrong else DONE
