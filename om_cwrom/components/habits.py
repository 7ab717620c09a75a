"""What keeps OpenMDAO's usual tools working on large, matrix-free components."""

from functools import partial
from typing import Any

import openmdao.api as om
from openmdao.core.component import Component

from om_cwrom.base.errors import InputError

_DIFFERENCE_DEFAULTS = {"method": "fd", "step": None, "form": "forward", "step_calc": "abs"}


class CheckedByComplexStep(Component):
    """Makes ``check_partials()`` meaningful with OpenMDAO's defaults.

    Those are a forward difference with a step of 1e-6, which is far too long for displacements in metres and
    too short for stiffnesses in N/m, and a tolerance of 1e-6 on every entry, which no difference reaches on
    thousands of them. So unless a method or a step is chosen, the check is made by complex step, at the same
    inputs and tolerances. Complex vectors would slow every run, so they are given only to a copy.
    """

    _checked_by_direction = False
    _check_is_chosen = False

    def set_check_partial_options(self, *arguments: Any, **options: Any) -> None:
        self._check_is_chosen = True
        super().set_check_partial_options(*arguments, **options)

    def _choose_check(self, directional: bool) -> None:
        """OpenMDAO ties a method to this choice. It is complex step, or differences without complex vectors."""
        if directional:
            super().set_check_partial_options("*", method="cs", directional=True)

    def check_partials(self, *arguments: Any, **options: Any) -> Any:
        chosen = any(options.get(name, value) != value for name, value in _DIFFERENCE_DEFAULTS.items())
        has_constructor = any("__init__" in vars(kind) for kind in type(self).__mro__ if _is_ours_or_later(kind))
        if chosen or self._check_is_chosen or has_constructor or len(arguments) > 4:
            return super().check_partials(*arguments, **options)
        twin = type(self)(**dict(self.options.items()))
        problem = om.Problem(reports=False)
        *parents, name = self.pathname.split(".")
        group = problem.model
        for parent in parents:
            group = group.add_subsystem(parent, om.Group())
        group.add_subsystem(name, twin)
        problem.setup(force_alloc_complex=True)
        twin.set_check_partial_options("*", method="cs", directional=self.matrix_free or self._checked_by_direction)
        problem.final_setup()
        for theirs, ours in zip(twin.get_nonlinear_vectors(), self.get_nonlinear_vectors(), strict=True):
            theirs.set_val(ours.asarray())
        return twin.check_partials(*arguments, **(options | {"method": "cs"}))


def _is_ours_or_later(kind: type) -> bool:
    return kind is not object and not kind.__module__.startswith("openmdao.")


def explain_assembled_jacobians(model: om.Group, path: str) -> None:
    """Make OpenMDAO's refusal of an assembled Jacobian around the component at ``path`` say what to use instead.

    It comes only when derivatives are asked for, so a model that is merely run may keep such a solver.
    """
    for group in model.system_iter(include_self=True, typ=om.Group):
        solvers = group.linear_solver, getattr(group.nonlinear_solver, "linear_solver", None)
        assembling = any(s is not None and "assemble_jac" in s.options and s.options["assemble_jac"] for s in solvers)
        if assembling and (not group.pathname or path.startswith(f"{group.pathname}.")):
            vars(group)["_get_assembled_jac"] = partial(_refuse_assembly, group, path)


def _refuse_assembly(group: om.Group, path: str) -> Any:
    try:
        return om.Group._get_assembled_jac(group)
    except RuntimeError as error:
        if not group.matrix_free:
            raise
        raise InputError(
            f"it needs an assembled Jacobian, and '{path}' is matrix-free. A lattice solves its own equations, so "
            "keep the default LinearRunOnce; around a cycle use LinearBlockGS, or ScipyKrylov with LinearRunOnce "
            "as its precon",
            ".".join(filter(None, ["model", group.pathname, "linear_solver"])),
        ) from error
