"""``"graded"``, which optimizes the solid itself, and ``"threshold"``, which is the paper's recipe."""

import tempfile
from collections.abc import Sequence
from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.base.display import length, shown_in
from om_cwrom.base.errors import InputError
from om_cwrom.base.threads import serial_blas
from om_cwrom.core.model import in_default_basis
from om_cwrom.core.structure import require_ground
from om_cwrom.drivers.lagrangian import LagrangianDriver
from om_cwrom.drivers.multipliers import Schedule
from om_cwrom.drivers.stages import optimize
from om_cwrom.finishing.finish import obeying, require_possible, require_purpose, stated
from om_cwrom.finishing.judging import judged
from om_cwrom.finishing.method import Job, Method, Task
from om_cwrom.finishing.outcome import Outcome
from om_cwrom.model.hosting import plugins_blamed
from om_cwrom.model.plugin import Plugin
from om_cwrom.model.requirements import Requirements
from om_cwrom.space.components.printing import Printing
from om_cwrom.space.designs.outcome import SpaceOutcome
from om_cwrom.space.grading.closing import Judged
from om_cwrom.space.grading.on_problem import Closed, closed, direct_variables, is_steerable
from om_cwrom.space.grading.posing import LOCAL_STRESS, Brief, Stage, shapes_of
from om_cwrom.space.grading.progress import Progress, Watcher
from om_cwrom.space.structures.lattice import SpaceLattice, lattice_of
from om_cwrom.space.structures.soundness import Unsound, require_solid

_GREY = 1.5  # a density over 5/6 is then drawn to 1 by its cost alone


class _SpaceMethod(Method):
    makes = SpaceLattice

    def require_possible(self, ground: Any, settings: Any, stress_shares: np.ndarray | float = 1.0) -> None:
        if settings.min_diameter is not None and settings.min_diameter > ground.diameter.min():
            try:
                require_solid(ground.reshaped(diameter=ground.diameter.clip(settings.min_diameter)))
            except Unsound as error:
                raise InputError(f"is too thick for this lattice: {error.fault}", "min_diameter") from None

    def require_plugins(self, ground: Any, settings: Any, plugins: Sequence[Plugin]) -> None:
        for plugin in plugins:
            if isinstance(plugin, Printing):
                with shown_in(ground.units):
                    plugin.require_possible(ground, settings.keep_struts)


def _brief(requirements: Requirements, settings: Any) -> Brief:
    rom = in_default_basis(requirements.rom)
    return Brief(rom, lattice_of(rom).ground, requirements.plugins, requirements.restriction, settings)


class Threshold(_SpaceMethod):
    words, keeps_the_optimum = "struts of one diameter, dropped where their density is low", True

    def require_possible(self, ground: Any, settings: Any, stress_shares: np.ndarray | float = 1.0) -> None:
        for key, sign, word in (("min_diameter", 1, "thinner"), ("max_diameter", -1, "thicker")):
            if (limit := getattr(settings, key)) and (sign * (ground.diameter / limit - 1) < -1e-12).all():
                raise InputError(f'is {length(limit)}, and "threshold" keeps the {word} struts that were given', key)

    def finish(self, task: Task) -> Outcome:
        kept = _brief(task.requirements, task.settings).kept(task.rho)
        added = int((kept & (task.rho < task.settings.drop_below)).sum())
        notes = [
            f"{added:,} struts below a density of {task.settings.drop_below:g} were kept, since the rest needs them."
        ]
        return SpaceOutcome(
            judged(task.requirements, lattice_of(task.requirements.rom).cut_to(kept)), notes * bool(added)
        )


class Graded(_SpaceMethod):
    words, optimizes_itself, wants_polish = "each strut, flare and ball sized by its derivatives", True, False

    def design(self, job: Job) -> tuple[Requirements, np.ndarray, Outcome]:
        with stated(job.source, job.path, job.plugins, job.settings) as (requirements, rho):
            lattice = lattice_of(requirements.rom)
            require_ground(lattice)
            require_possible(requirements, self, job.settings)
            require_purpose(lattice, requirements.restriction)
            given = job.rho if rho is None else rho
            brief, rho = _brief(requirements, job.settings), obeying(requirements, requirements.rom.densities(given))
        with serial_blas(), shown_in(lattice.units), plugins_blamed(), tempfile.TemporaryDirectory() as scratch:
            if isinstance(job.source, om.Problem) and is_steerable(job.source, job.path):
                result, progress = closed(job, brief, job.source, brief.kept(rho)), None
            elif isinstance(job.source, om.Problem) and (copied := direct_variables(job.source, job.path)) is not None:
                shape = {name: getattr(lattice, name) for name in shapes_of(lattice)}
                own = brief.problem(Stage("closing", ()), shape, None, LOCAL_STRESS, scratch, copied)
                result, progress = closed(job, brief, own, brief.kept(rho), is_copy=True), None
            else:
                result, rho, progress = _Stages(job, brief, rho, given is None, scratch).run()
        counted = None if progress is None else (progress.counts, np.reshape(progress.history, (-1, 3)))
        outcome = SpaceOutcome(result.judged.findings, result.notes, result.prices, counted)
        return result.judged.requirements, rho, outcome


class _Stages:
    """The whole optimization, on Problems of our own. If it ``may_drop`` struts, it chooses the densities too."""

    def __init__(self, job: Job, brief: Brief, rho: np.ndarray, may_drop: bool, scratch: str) -> None:
        self.job, self.brief, self.scratch, lattice = job, brief, scratch, lattice_of(brief.rom)
        self.may_drop = may_drop and not job.settings.keep_struts
        self.shapes = (*brief.sizes, *["joint_shift"] * job.settings.move_joints)
        values = {name: getattr(lattice, name) for name in shapes_of(lattice)}
        values |= {name: each for name, each in (job.start or {}).items() if name in self.shapes}
        fresh = Progress(brief.ground, values | {"rho": 1.0 * brief.kept(rho)})
        self.progress = job.journal.read(brief.ground, fresh.restored) or fresh

    def _plan(self) -> list[Stage]:
        if not self.may_drop:
            return [Stage("sizing", self.shapes)]
        densities = *self.shapes, "rho"
        return [
            Stage("sizing", self.shapes, 0.6),
            Stage("finding idle struts", densities, 0.6),
            Stage("dropping them", densities, 0.4, _GREY),
            Stage("sizing what is left", self.shapes),
        ]

    def _driver(self, stage: Stage) -> Any:
        most = Schedule.of(self.job.settings.effort).evaluations
        driver = LagrangianDriver(max_evaluations=most) if self.job.driver is None else self.job.driver()
        if isinstance(driver, LagrangianDriver):
            driver.options["max_evaluations"] = round(stage.share * driver.options["max_evaluations"])
            driver.multipliers = self.progress.multipliers
        return driver

    def _problem(self, stage: Stage, values: dict[str, np.ndarray], driver: Any) -> om.Problem:
        group = (LOCAL_STRESS if isinstance(driver, LagrangianDriver) else {}) | dict(self.job.group)
        return self.brief.problem(stage, values, driver, group, self.scratch)

    def _optimize(self, stage: Stage) -> None:
        progress, driver = self.progress, self._driver(stage)
        problem = self._problem(stage, progress.values, driver)
        problem.model.watcher = watcher = Watcher(progress, self.job.journal, self.job.say, stage.words, driver)
        progress.counts["driver"] = type(driver).__name__
        try:
            progress.counts["converged"] = optimize(problem, warm=bool(progress.ends))
        except om.AnalysisError as error:
            raise InputError(f"the starting design cannot be analysed: {error}") from error
        else:
            progress.counts["gradient_evaluations"] += driver.result.deriv_evals
            progress.ends.append(progress.values | {"rho": problem.get_val(problem.model.density).clip(0, 1)})
            if stage.grey:
                progress.values = progress.values | {"rho": 1.0 * self.brief.kept(progress.ends[-1]["rho"])}
        finally:
            watcher.save()

    def _closed(self, values: dict[str, np.ndarray]) -> Closed:
        (driver := LagrangianDriver()).multipliers = self.progress.multipliers
        return closed(
            self.job, self.brief, self._problem(Stage("closing", self.shapes), values, driver), values["rho"] > 0.5
        )

    def run(self) -> tuple[Closed, np.ndarray, Progress]:
        for stage in self._plan()[len(self.progress.ends) :]:
            self._optimize(stage)
        first, last = self.progress.ends[0], self.progress.ends[-1]
        result, rho = self._closed(last), self.progress.ends[-1 - self.may_drop]["rho"]
        is_doubtful = (last["rho"] != first["rho"]).any() and self._is_no_gain(result.judged, first)
        if is_doubtful and (whole := self._closed(first)).judged.rank < result.judged.rank:
            result, rho = whole, first["rho"]
        return result, rho, self.progress

    def _is_no_gain(self, dropped: Judged, sized: dict[str, np.ndarray]) -> bool:
        """Whether the design that has dropped struts may be worse than the one before."""
        whole = self.brief.ground.reshaped(**{name: sized[name] for name in self.shapes}).cut_to(sized["rho"] > 0.5)
        return not dropped.findings.hold or self.brief.has_objective or dropped.rank[1] > whole.mass
