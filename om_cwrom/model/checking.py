"""Derivative checks along random directions, which cost a few model runs at any size."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import openmdao.api as om
from openmdao.core.component import Component

from om_cwrom.model.group import LatticeGroup

_TOLERANCES = {"complex step": 1e-7, "differences": 1e-4}
_COMPLEX_STEP, _REAL_STEP = 1e-30, 1e-6

Point = dict[str, tuple[np.ndarray, float]]  # each design variable's value, and the size of its directions


class Finding(NamedTuple):
    """Relative errors of a forward and of a reverse product, against the given method."""

    what: str
    forward: float
    reverse: float
    method: str

    @property
    def passed(self) -> bool:
        return bool(self.forward <= _TOLERANCES[self.method] and self.reverse <= _TOLERANCES[self.method])

    def __str__(self) -> str:
        verdict = "ok" if self.passed else "WRONG"
        return f"{self.what:<48} forward {self.forward:7.1e}  reverse {self.reverse:7.1e}  {self.method:<12}  {verdict}"


def check_group(group: LatticeGroup) -> Iterator[Finding]:
    """Every component's partials, then the totals of every response, at seeded random densities and shapes."""
    random = np.random.default_rng(0)
    point = {"rho": (random.uniform(0.3, 0.95, len(group.rom.structure)), 1.0)}
    for name, values in group.rom.structure.some_shape(random).items():
        point[name] = values, np.abs(values).mean() or 1e-3
    return derivatives_of(group, point, ["mass_fraction", "stress_ks"], random)


def derivatives_of(
    group: om.Group, point: Point, responses: list[str], random: np.random.Generator
) -> Iterator[Finding]:
    """The partials in a group, and the totals of these responses and of its own."""
    problem = om.Problem(group, reports=False)
    for variable in point:
        group.add_design_var(variable)
    problem.setup(force_alloc_complex=True)
    for variable, (value, _) in point.items():
        problem.set_val(variable, value)
    problem.run_model()
    for component in group.system_iter(typ=Component):
        if not isinstance(component, om.IndepVarComp):
            yield from _partials(problem, component, random)
    added = [meta["source"] for meta in group.get_responses().values()]
    for name in dict.fromkeys([*responses, *added]):
        yield _totals(problem, name, point, random)


def _compare(
    problem: om.Problem,
    what: str,
    along: Callable[[complex], np.ndarray],
    forward: np.ndarray,
    seed: np.ndarray,
    reverse: float,
) -> Finding:
    """``along(h)`` is the function a step h down the direction; ``reverse`` is seedᵀ J direction."""

    def finding(slope: np.ndarray, method: str) -> Finding:
        size = max(float(np.linalg.norm(slope)), float(np.linalg.norm(forward)), 1e-300)
        scale = max(float(np.linalg.norm(seed * slope)), abs(reverse), 1e-300)
        return Finding(what, float(np.linalg.norm(forward - slope)) / size, abs(reverse - seed @ slope) / scale, method)

    problem.set_complex_step_mode(True)
    try:
        exact = finding(along(_COMPLEX_STEP * 1j).imag / _COMPLEX_STEP, "complex step")
    except (TypeError, ValueError):  # the user's component need not take complex numbers
        exact = None
    finally:
        problem.set_complex_step_mode(False)
    if exact is not None and exact.passed:
        return exact
    return finding((along(_REAL_STEP) - along(-_REAL_STEP)) / (2 * _REAL_STEP), "differences")


def _partials(problem: om.Problem, component: Any, random: np.random.Generator) -> Iterator[Finding]:
    inputs, outputs, residuals = component.get_nonlinear_vectors()
    d_inputs, d_outputs, d_residuals = component.get_linear_vectors()
    variables = [(inputs, d_inputs, name) for name in inputs]
    variables += [(outputs, d_outputs, name) for name in outputs if isinstance(component, om.ImplicitComponent)]

    def clear() -> None:
        for vector in (d_inputs, d_outputs, d_residuals):
            vector.set_val(0.0)

    def residuals_along(values: Any, name: str, start: np.ndarray, direction: np.ndarray, step: complex) -> np.ndarray:
        values[name] = start + step * direction
        try:
            component.run_apply_nonlinear()
            return residuals.asarray().copy()
        finally:
            values[name] = start

    for values, changes, name in variables:
        start = values[name].copy()
        direction = random.uniform(-1, 1, start.shape) * (np.abs(start).mean() or 1.0)
        seed = random.uniform(-1, 1, len(residuals.asarray()))

        along = partial(residuals_along, values, name, start, direction)
        along(0.0)
        component.run_linearize()
        clear()
        changes[name] = direction
        component.run_apply_linear("fwd")
        forward = d_residuals.asarray().copy()
        clear()
        d_residuals.set_val(seed)
        component.run_apply_linear("rev")
        reverse = float((changes[name] * direction).sum())
        clear()
        yield _compare(problem, f"{component.pathname} by {name}", along, forward, seed, reverse)


def _totals(problem: om.Problem, name: str, point: Point, random: np.random.Generator) -> Finding:
    problem.run_model()
    by, directions = list(point), [size * random.uniform(-1, 1, start.shape) for start, size in point.values()]
    seed = random.uniform(-1, 1, problem.get_val(name).shape)
    forward = problem.compute_jacvec_product([name], by, "fwd", directions, linearize=True)[name].ravel()
    slopes = problem.compute_jacvec_product([name], by, "rev", [seed])
    reverse = sum(float(slopes[each].ravel() @ step.ravel()) for each, step in zip(by, directions, strict=True))

    def move(step: complex) -> None:
        for each, direction in zip(by, directions, strict=True):
            problem.set_val(each, point[each][0] + step * direction)

    def along(step: complex) -> np.ndarray:
        move(step)
        try:
            problem.run_model()
            return problem.get_val(name).ravel().copy()
        finally:
            move(0.0)

    return _compare(problem, f"total of {name} by {', '.join(by)}", along, forward, seed.ravel(), reverse)
