"""What keeps OpenMDAO's usual tools working on large, matrix-free components."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import openmdao.api as om
from openmdao.core.component import Component
from openmdao.core.system import System

from om_cwrom.base.errors import InputError, InputWarning
from om_cwrom.components.internals import on_refused_assembly, promote_as, promotion_of, root_of

_DIFFERENCE_DEFAULTS = {"method": "fd", "step": None, "form": "forward", "step_calc": "abs"}


class CheckedByComplexStep(Component):
    """Makes ``check_partials()`` meaningful with OpenMDAO's defaults.

    Those are a forward difference with a step of 1e-6, which is far too long for displacements in metres and
    too short for stiffnesses in N/m, and a tolerance of 1e-6 on every entry, which no difference reaches on
    thousands of them. So unless a method or a step is chosen, the check is made by complex step, at the same
    inputs and tolerances. Complex vectors would slow every run, so they are given only to a copy. A user's
    subclass may have state that a copy lacks, or not take complex numbers, and is checked as OpenMDAO would.
    """

    checked_by_direction = False
    _check_is_chosen = False

    def set_check_partial_options(self, *arguments: Any, **options: Any) -> None:
        self._check_is_chosen = True
        super().set_check_partial_options(*arguments, **options)

    def prefer_directional_check(self) -> None:
        """OpenMDAO ties a method to this choice. It is complex step, or differences without complex vectors."""
        super().set_check_partial_options("*", method="cs", directional=True)

    def check_partials(self, *arguments: Any, **options: Any) -> Any:
        chosen = any(options.get(name, value) != value for name, value in _DIFFERENCE_DEFAULTS.items())
        shipped = type(self).__module__.partition(".")[0] in ("om_cwrom", "om_cwrom_plugins")
        if chosen or self._check_is_chosen or not shipped or len(arguments) > 4:
            return super().check_partials(*arguments, **options)
        twin = type(self)(**dict(self.options.items()))
        problem = om.Problem(reports=False)
        *parents, name = self.pathname.split(".")
        group = problem.model
        for parent in parents:
            group = group.add_subsystem(parent, om.Group())
        group.add_subsystem(name, twin)
        problem.setup(force_alloc_complex=True)
        twin.set_check_partial_options("*", method="cs", directional=self.matrix_free or self.checked_by_direction)
        problem.final_setup()
        for theirs, ours in zip(twin.get_nonlinear_vectors(), self.get_nonlinear_vectors(), strict=True):
            theirs.set_val(ours.asarray())
        return twin.check_partials(*arguments, **(options | {"method": "cs"}))


def _ancestors(system: System) -> list[om.Group]:
    """The groups around it, the outermost first."""
    groups = root_of(system).system_iter(include_self=True, typ=om.Group)
    return [g for g in groups if g is not system and (not g.pathname or system.pathname.startswith(f"{g.pathname}."))]


def explain_assembled_jacobians(component: Component) -> None:
    """Make OpenMDAO's refusal of an assembled Jacobian around a matrix-free component say what to use instead.

    It comes only when derivatives are asked for, so a model that is merely run may keep such a solver.
    """
    reason = (
        f"it needs an assembled Jacobian, and '{component.pathname}' is matrix-free. A lattice solves its own "
        "equations, so keep the default LinearRunOnce; around a cycle use LinearBlockGS(use_aitken=True)"
    )
    for group in _ancestors(component):
        solvers = group.linear_solver, getattr(group.nonlinear_solver, "linear_solver", None)
        if any(s is not None and "assemble_jac" in s.options and s.options["assemble_jac"] for s in solvers):
            key = ".".join(filter(None, ["model", group.pathname, "linear_solver"]))
            on_refused_assembly(group, partial(InputError, reason, key))


def keep_materials_apart(defaults: Mapping[System, Mapping[str, float]], system: System) -> None:
    """Where ``promotes=["*"]`` would join a property of ``system`` with an earlier one's that differs, rename it.

    OpenMDAO would refuse the two defaults, and its advice would give both parts one material.
    """

    def reach(part: System, name: str) -> str:
        """The path of the outermost group in which the input still has its plain name."""
        for group in reversed(_ancestors(part)):
            if promotion_of(part, name) is None:
                break
            part = group
        return part.pathname

    earlier = list(defaults)[: list(defaults).index(system)]
    for name, value in defaults[system].items():
        rivals = [other for other in earlier if name in defaults[other] and reach(other, name) == reach(system, name)]
        if rivals and defaults[rivals[0]][name] != value and promotion_of(system, name) == "by pattern":
            alias = f"{system.pathname.replace('.', ':')}:{name}"
            promote_as(system, name, alias)
            warnings.warn(
                f"'{system.pathname}' and '{rivals[0].pathname or 'model'}' differ in {name}, so the former's input is "
                f"promoted as '{alias}'. Promote it by name if one value should drive both.",
                InputWarning,
                stacklevel=2,
            )
