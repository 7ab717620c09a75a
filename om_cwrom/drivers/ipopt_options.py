"""Ipopt's options: the package's own, and the check that Ipopt can start with a user's."""

import contextlib
from types import SimpleNamespace
from typing import Any

import openmdao.api as om

from om_cwrom.base.errors import InputError
from om_cwrom.components.solve import SchurSolve
from om_cwrom.drivers.ipopt_trial import complaint, solves
from om_cwrom.model.problem.subject import MethodGroup

OPTIONS: dict[str, Any] = {
    # The paper's: no long steps into infeasible ground, and no skipping of the line search.
    "tol": 1e-6,
    "theta_max_fact": 0.5,
    "watchdog_shortened_iter_trigger": 0,
    # A mass fraction changes by only 1/n with each density; unscaled, the barrier swamps it.
    "obj_scaling_factor": 100.0,
    "mu_strategy": "adaptive",
    "hessian_approximation": "limited-memory",
    "limited_memory_max_history": 10,
    # KS is sharply curved along a few directions. Starting each update from the larger estimate of
    # curvature, yᵀy/sᵀy, takes a line search from nine trials to two.
    "limited_memory_initialization": "scalar2",
    "bound_relax_factor": 0.0,  # densities stay inside [0, 1]
    # OpenMDAO sets these two under pyOptSparse unless they are given, so both routes are given them. The scaling is
    # Ipopt's default. It acts only on first gradients above 100, and so leaves the bracket's steps as they are.
    "nlp_scaling_method": "gradient-based",
    "linear_solver": "mumps",
    "option_file_name": "",  # or an ipopt.opt in the working folder overrides every option
    "max_iter": 3000,
    "print_level": 0,
    "print_user_options": "no",
    "sb": "yes",
}

# For a model without densities, in place of the above. Each of its few variables counts, under many mild constraints.
_FEW_VARIABLES: dict[str, Any] = {
    "theta_max_fact": 1e4,
    "obj_scaling_factor": 1.0,
    "limited_memory_max_history": 50,
    "limited_memory_initialization": "scalar1",
    # Stress has kinks, at which the gradient never vanishes. So it also stops once the objective has.
    "acceptable_tol": 1e10,
    "acceptable_obj_change_tol": 1e-5,
    "acceptable_constr_viol_tol": 1e-4,
    "acceptable_compl_inf_tol": 1e-3,
    "acceptable_iter": 10,
}

# These make Ipopt call code that may be absent. It may then crash or end the process, so a change in one of them
# is first tried in another process.
_RISKY = (
    "option_file_name",
    "linear_solver",
    "linear_system_scaling",
    "nlp_scaling_method",
    "dependency_detector",
    "hessian_approximation",
    "hsllib",
    "pardisolib",
)
_proven: list[dict[str, Any]] = [{}]  # risky changes that another process has survived


def default_options() -> dict[str, Any]:
    """The package's options. An Ipopt that was built without MUMPS keeps its own linear solver."""
    try:
        usable = solves(OPTIONS)
    except ImportError:
        usable = True
    return {name: value for name, value in OPTIONS.items() if usable or name != "linear_solver"}


def suited_to(model: om.Group, options: dict[str, Any]) -> dict[str, Any]:
    """For a model with no lattice to solve, those that are still at the package's defaults give way to its own."""
    if not any(model.system_iter(include_self=True, typ=MethodGroup)) or any(model.system_iter(typ=SchurSolve)):
        return options
    return options | {name: value for name, value in _FEW_VARIABLES.items() if options.get(name) == OPTIONS.get(name)}


def require_options(options: dict[str, Any]) -> dict[str, Any]:
    """The options in the types that Ipopt wants; or an error that names one with which it cannot start."""
    accepted = _typed(options)
    # Take back one change after another. The one after which Ipopt starts is at fault.
    changed = [name for name, value in accepted.items() if value != OPTIONS.get(name)]
    changed.sort(key=lambda name: not _is_risky(name))
    trial, error = dict(accepted), None
    while (reason := _fault(trial)) is not None:
        if not changed:
            raise InputError(f"Ipopt cannot start with the package's own options ({reason})", "optimizer.options")
        name = changed.pop(0)
        error = InputError(f"Ipopt cannot start with {trial.pop(name)!r} ({reason})", f"optimizer.options.{name}")
        trial = default_options() | trial
    if error is not None:
        raise error
    return accepted


def _typed(options: dict[str, Any]) -> dict[str, Any]:
    """Ipopt takes no whole number for a real one."""
    import cyipopt

    trial = cyipopt.Problem(1, 0, SimpleNamespace(objective=abs, gradient=abs))
    accepted = {}
    for name, value in options.items():
        for candidate in [value, float(value)] if isinstance(value, int) else [value]:
            with contextlib.suppress(TypeError, OverflowError):
                trial.add_option(name, candidate)
                accepted[name] = candidate
                break
        else:
            raise InputError(f"Ipopt has no such option, or does not accept {value!r}", f"optimizer.options.{name}")
    return accepted


def _is_risky(name: str) -> bool:
    return str(name).lower().endswith(_RISKY)  # Ipopt ignores case, and takes prefixes such as "resto."


def _fault(options: dict[str, Any]) -> str | None:
    """Why Ipopt cannot start with these options, if it cannot."""
    risky = {name: value for name, value in options.items() if _is_risky(name) and value != OPTIONS.get(name)}
    if risky in _proven and solves(options):
        return None
    reason = complaint(options)
    if reason is None and not any(str(name).lower() == "option_file_name" for name in risky):  # a file can change
        _proven.append(risky)
    return reason
