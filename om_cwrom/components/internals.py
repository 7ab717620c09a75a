"""The few things that are needed of a model and that OpenMDAO has no public way to tell.

Beside ``drivers/flat.py``, this is the only module that uses OpenMDAO's private names.
"""

from collections.abc import Callable
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

import openmdao.api as om
import scipy.sparse as sp
from openmdao.core.system import System


def root_of(system: System) -> om.Group:
    return system._problem_meta["model_ref"]()


def is_finally_set_up(problem: om.Problem) -> bool:
    status = problem._metadata["setup_status"]
    return status >= type(status).POST_FINAL_SETUP


def own_responses(system: System) -> dict[str, dict[str, Any]]:
    """The constraints and objectives that were added to it. Unlike ``get_responses``, this works during setup."""
    return system._responses


def subsystem_names(group: om.Group) -> list[str]:
    """Unlike ``system_iter``, this works during setup."""
    return list(group._subsystems_allprocs)


def added_since_setup(model: om.Group) -> list[str]:
    """What OpenMDAO is holding for the next ``setup``: responses, variables, subsystems, connections and defaults."""
    late = []
    for system in model.system_iter(include_self=True):
        pairs = [(system._static_responses, system._responses), (system._static_design_vars, system._design_vars)]
        if isinstance(system, om.Group):
            pairs.append((system._static_subsystems_allprocs, system._subsystems_allprocs))
            pairs.append((system._static_manual_connections, system._manual_connections))
            pairs.append((system._static_group_inputs, system._group_inputs))
        late += [name for waiting, applied in pairs for name in waiting if name not in applied]
    return late


def promotion_of(system: System, name: str) -> str | None:
    """How its group promotes one of its inputs: ``"by name"``, ``"by pattern"``, or not at all."""
    keys = [key for kind in ("any", "input") for key, _ in system._var_promotes[kind]]
    if any((key[0] if isinstance(key, tuple) else key) == name for key in keys):
        return "by name"
    return "by pattern" if any(isinstance(key, str) and fnmatchcase(name, key) for key in keys) else None


def promote_as(system: System, name: str, alias: str) -> None:
    """Have its group promote an input under another name."""
    kind = "any" if system._var_promotes["any"] else "input"
    system._var_promotes[kind] = [*system._var_promotes[kind], ((name, alias), None)]


def is_connected(group: om.Group, name: str) -> bool:
    """Whether ``connect`` was called on the group for this input."""
    return name in group._manual_connections


def has_input_default(group: om.Group, name: str) -> bool:
    """Whether ``set_input_defaults`` gave the group a value for this input."""
    return group._group_inputs.get(name, {}).get("val") is not None


def on_refused_assembly(group: om.Group, explain: Callable[[], Exception]) -> None:
    """Raise another error where OpenMDAO would refuse this group an assembled Jacobian."""
    group._get_assembled_jac = partial(_assembled_jacobian, group, explain)


def _assembled_jacobian(group: om.Group, explain: Callable[[], Exception]) -> Any:
    try:
        return type(group)._get_assembled_jac(group)
    except RuntimeError as error:
        if not group.matrix_free:
            raise
        raise explain() from error


def approximates_totals(model: om.Group) -> bool:
    """Whether ``approx_totals`` was called on it, or on a group in it."""
    return any(group._owns_approx_jac for group in model.system_iter(include_self=True, typ=om.Group))


def has_adjoint(problem: om.Problem) -> bool:
    """Whether a reverse product can be taken through its model, from any output."""
    return problem._orig_mode != "fwd" and not approximates_totals(problem.model)


def assembled_jacobian(model: om.Group) -> sp.csc_matrix | None:
    """Of the residuals by the outputs at the last run, if the model's solver is a direct one on a sparse matrix."""
    solver = model.linear_solver
    if type(solver) is not om.DirectSolver or not solver.options["assemble_jac"]:
        return None
    model.run_linearize(sub_do_ln=False)
    matrix = model._get_assembled_jac().get_dr_do_matrix()
    return matrix if sp.issparse(matrix) and matrix.format == "csc" else None


def keep_in_one_loop(model: om.Group) -> None:
    """What OpenMDAO does for a model with a ``DirectSolver`` at its top, without its warning about Newton's method."""
    model._problem_meta["group_by_pre_opt_post"] = False
