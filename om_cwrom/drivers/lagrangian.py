"""The method of multipliers as an OpenMDAO driver."""

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import InputError
from om_cwrom.base.threads import serial_blas
from om_cwrom.components.base import positive
from om_cwrom.components.internals import has_adjoint
from om_cwrom.drivers.flat import Flat, FlatDriver, problem_of
from om_cwrom.drivers.multipliers import Failed, Schedule, State, minimized
from om_cwrom.drivers.program import ModelProgram
from om_cwrom.model.problem.bounds import constraints_of, design_variables_of, objectives_of

_WARM = 2.5  # the firmness from an earlier optimum. Any less would throw that away.


class LagrangianDriver(FlatDriver):
    """Minimizes one objective under thousands of limits, with one adjoint an evaluation.

    On a space lattice it holds each strut to its own stress, buckling load and clearance, in place of the smooth maxima
    that other drivers see. So ``stress_ks`` itself may end a little above its bound.

    ``multipliers`` has those of each constraint, by its name and "<" or ">". A later run starts from them.
    """

    takes_equalities = True

    def __init__(self, **options: object) -> None:
        super().__init__(**options)
        self.multipliers: dict[str, np.ndarray] = {}

    def _declare_options(self) -> None:
        declare, usual = self.options.declare, Schedule()
        declare("max_evaluations", usual.evaluations, types=int, lower=0)
        declare("feasibility_tolerance", usual.feasible, check_valid=positive, desc="Relative excess that will do.")
        declare("stall_tolerance", usual.stall, check_valid=positive, desc="Relative gain below which it closes in.")

    def run(self) -> bool:
        flat, problem = Flat(self), problem_of(self)
        if not has_adjoint(problem):
            raise InputError("needs reverse derivatives: leave out approx_totals, and mode='fwd' in setup", "driver")
        model, names = problem.model, ("max_evaluations", "feasibility_tolerance", "stall_tolerance")
        program = ModelProgram(
            problem, design_variables_of(model), constraints_of(model), objectives_of(model)[0], flat.run
        )
        warm, schedule = program.in_a_row(self.multipliers), Schedule(*(self.options[name] for name in names))
        schedule = schedule._replace(firmness=_WARM) if warm.any() else schedule

        def noted(state: State) -> None:
            self.multipliers = program.by_name(state.multipliers)

        try:
            with serial_blas():
                state, converged = minimized(program, program.start, warm, schedule, noted)
                program.values(state.x)
        except Failed as error:
            raise om.AnalysisError(str(error)) from error
        noted(state)
        self.result.deriv_evals = program.adjoints
        ending = "." if state.violation <= schedule.feasible else ", with no feasible point."
        self.message = "Converged: the objective has stopped improving." if converged else f"Stopped{ending}"
        return not converged
