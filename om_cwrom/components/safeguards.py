"""Two usual ways to write an OpenMDAO model that go wrong around a lattice, and what is done about each."""

import warnings
from collections.abc import Mapping
from functools import partial

import openmdao.api as om
from openmdao.core.component import Component
from openmdao.core.system import System

from om_cwrom.base.errors import InputError, InputWarning
from om_cwrom.components.internals import on_refused_assembly, promote_as, promotion_of, root_of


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
