"""Checks of partials that mean something with OpenMDAO's defaults."""

from typing import Any

import openmdao.api as om
from openmdao.core.component import Component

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
