"""Running single components of a user's model, and leaving the model as it was."""

import inspect
import traceback
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import openmdao.api as om
import scipy.optimize
from openmdao.recorders.recording_iteration_stack import Recording

from om_cwrom.components.base import BuildingBlock
from om_cwrom.components.material import ModelComponent
from om_cwrom.core.watching import watched_by
from om_cwrom.model.ledger import Unevaluable
from om_cwrom.model.problem.wiring import Wiring, local_name, owner

_MOST_SWEEPS = 200
_MOST_UNKNOWNS = 500  # for a Jacobian by differences
_CONVERGED = 1e-11
_SOLVED, _NEGLIGIBLE = 1e-4, 1e-9  # how near its root an output must lie, relatively, or else its residual to 0


class Runner:
    """Use it inside :meth:`borrowed`.

    ``unwired`` has the components that were seen to use a lattice or a frame other than through their inputs: for each,
    the groups whose ``analysis()`` it read, and None if it solved one.
    """

    def __init__(self, wiring: Wiring) -> None:
        self.wiring, self.model = wiring, wiring.model
        self.unwired: dict[str, set[object]] = {}
        self._paths = {id(part): path for path, part in wiring.components.items()}
        self._touched: dict[str, None] = {}
        self._optimum: dict[str, np.ndarray] = {}

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """Bring the model up to date with its inputs. Nothing is recorded, and afterwards all is as before."""
        systems = list(self.model.system_iter(include_self=True))
        counts = [(system.iter_count, system.iter_count_without_approx) for system in systems]
        stored = [vector.asarray(copy=True) for vector in self.model.get_nonlinear_vectors()]
        discrete = {name: self.model.get_val(name) for name in self.wiring.discrete & set(self.wiring.graph)}

        def restore() -> None:
            for name, value in discrete.items():
                self.model.set_val(name, value)
            for vector, values in zip(self.model.get_nonlinear_vectors(), stored, strict=True):
                vector.set_val(values)

        try:
            # Under this name OpenMDAO records nothing.
            with Recording("_compute_totals", 0, self.model), watched_by(self._note_callers):
                try:
                    with self._unread_blocks_skipped():
                        self.model.run_solve_nonlinear()
                    self._optimum = {
                        path: part.get_nonlinear_vectors()[1].asarray(copy=True)
                        for path, part in self.wiring.components.items()
                    }
                    yield
                finally:
                    # A component may keep what it computed for its derivatives, so it is run once more as it was.
                    for path in self._touched:
                        restore()
                        with suppress(Exception):
                            self.wiring.components[path].run_solve_nonlinear()
        finally:
            restore()
            for system, (count, plain) in zip(systems, counts, strict=True):
                system.iter_count, system.iter_count_without_approx = count, plain

    @contextmanager
    def _unread_blocks_skipped(self) -> Iterator[None]:
        """The design will give their outputs, and on the whole lattice an eigenvalue would cost more than the rest."""
        graph, skipped = self.wiring.graph, []
        for path, part in self.wiring.components.items():
            is_read = any(graph.out_degree(name) for name in self.wiring.outputs(path))
            if (
                isinstance(part, BuildingBlock)
                and speaks_for_itself(part)
                and not is_read
                and "compute" not in vars(part)
            ):
                part.compute = lambda *_: None
                skipped.append(part)
        try:
            yield
        finally:
            for part in skipped:
                del part.compute

    def _note_callers(self, subject: object) -> None:
        for frame, _ in traceback.walk_stack(inspect.currentframe()):
            part = frame.f_locals.get(frame.f_code.co_varnames[0]) if frame.f_code.co_argcount else None
            if (path := self._paths.get(id(part))) is not None:
                self.unwired.setdefault(path, set()).add(subject)

    def touch(self, paths: Iterable[str]) -> None:
        """Note that these components are run with other inputs."""
        self._touched |= dict.fromkeys(paths)

    def write(self, name: str, value: object) -> None:
        """Set an output."""
        self.wiring.components[owner(name)].get_nonlinear_vectors()[1][local_name(name)] = value

    def reset(self, paths: Iterable[str]) -> None:
        """Put these components' outputs back to those of the optimum."""
        for path in paths:
            self.wiring.components[path].get_nonlinear_vectors()[1].set_val(self._optimum[path])

    def run(self, paths: Sequence[str]) -> None:
        """Run one component, or converge several that form a cycle. Raises :class:`Unevaluable` if that fails."""
        parts = [self.wiring.components[path] for path in paths]
        self.touch(paths)
        self.reset(paths)  # so that no result depends on the design before
        try:
            with np.errstate(all="ignore"):  # a candidate may be far from anything that the component was made for
                swept = all(map(_solves_itself, parts)) and self._swept(paths)
                # A solve_nonlinear may take only one step, and count on a solver around it.
                implicit = [path for path, part in zip(paths, parts, strict=True) if _is_users_implicit(part)]
                solved = (swept and all(map(self.is_solved, implicit))) or self._rooted(paths)
        except (om.AnalysisError, ArithmeticError, ValueError) as error:
            raise Unevaluable(f"'{paths[0]}' fails on the design: {error}") from error
        if not solved:
            raise Unevaluable(f"the equations of {', '.join(map(repr, paths))} do not converge on the design")

    def transfer(self, path: str) -> None:
        """Give a component the inputs that their sources now hold."""
        inputs = self.wiring.components[path].get_nonlinear_vectors()[0]
        for name, source in self.wiring.inputs[path].items():
            if name in self.wiring.discrete:
                self.model.set_val(name, self.model.get_val(source))
            else:
                inputs[local_name(name)] = self.model.get_val(name)

    def residuals(
        self, path: str, wanted: Container[str] | None = None, spoiled: np.ndarray | None = None, moved: float = 0.0
    ) -> np.ndarray:
        """Of a component's ``wanted`` outputs, or all. Meanwhile those are ``moved`` by that share of themselves, and
        the ``spoiled`` entries of the other components' outputs are NaN.
        """
        part, (_, outputs, residuals) = self.wiring.components[path], self.model.get_nonlinear_vectors()
        everything, own = outputs.asarray(), self._places(path)
        before = everything.copy()
        self.touch([path])
        self.transfer(path)
        try:
            everything[slice(0) if spoiled is None else spoiled] = np.nan
            everything[own] = (1 + moved) * before[own]
            if isinstance(part, om.ImplicitComponent) and not _has_equations(part):
                return np.zeros(len(self._places(path, wanted)))
            with np.errstate(all="ignore"):
                part.run_apply_nonlinear()
            return residuals.asarray()[self._places(path, wanted)]
        finally:
            everything[:] = before

    def _places(self, path: str, wanted: Container[str] | None = None) -> np.ndarray:
        places = self.wiring.places
        names = [name for name in self.wiring.outputs(path) if name in places and (wanted is None or name in wanted)]
        return np.concatenate([np.empty(0, int), *(places[name] for name in names)])

    def is_solved(self, path: str, wanted: Container[str] | None = None) -> bool:
        """Whether a component's outputs are those that its inputs give. A small move of them shows what is near."""
        if (size := np.linalg.norm(residuals := self.residuals(path, wanted))) <= _NEGLIGIBLE:
            return True
        return bool(size <= np.linalg.norm(self.residuals(path, wanted, moved=_SOLVED) - residuals))

    def _state(self, paths: Sequence[str], vector: int = 1) -> np.ndarray:
        return np.concatenate(
            [self.wiring.components[path].get_nonlinear_vectors()[vector].asarray() for path in paths]
        )

    def _swept(self, paths: Sequence[str]) -> bool:
        """Gauss-Seidel."""
        is_cycle = len(paths) > 1 or paths[0] in map(owner, self.wiring.inputs[paths[0]].values())
        for _ in range(_MOST_SWEEPS):
            before = self._state(paths)
            for path in paths:
                self.transfer(path)
                with _strict(self.wiring.components[path].nonlinear_solver):
                    self.wiring.components[path].run_solve_nonlinear()
            if not is_cycle or np.allclose(self._state(paths), before, _CONVERGED, 0):
                return True
        return False

    def _rooted(self, paths: Sequence[str]) -> bool:
        """Powell's method on the residuals, for components that count on a Newton solver around them."""
        self.reset(paths)
        outputs = [self.wiring.components[path].get_nonlinear_vectors()[1] for path in paths]

        def residuals(state: np.ndarray) -> np.ndarray:
            for vector, values in zip(
                outputs, np.split(state, np.cumsum([len(v.asarray()) for v in outputs])), strict=False
            ):
                vector.set_val(values)
            for path in paths:
                self.transfer(path)
                self.wiring.components[path].run_apply_nonlinear()
            return self._state(paths, 2)

        if len(start := self._state(paths)) > _MOST_UNKNOWNS:
            return False
        first = np.linalg.norm(residuals(start))
        found = scipy.optimize.root(residuals, start, tol=_CONVERGED)
        return bool(
            np.linalg.norm(residuals(found.x))
            <= max(1e-8 * first, 1e-12 * np.linalg.norm(found.r) * np.linalg.norm(found.x))
        )


def speaks_for_itself(part: Any) -> bool:
    """Whether it has a ``from_analysis`` that was written for its own ``compute``, not inherited past another."""
    for level in (part, *type(part).__mro__):
        if "from_analysis" in vars(level):
            return True
        if {"compute", "solve_nonlinear"} & vars(level).keys():
            return False
    return False


def _has_equations(part: om.ImplicitComponent) -> bool:
    return type(part).apply_nonlinear is not om.ImplicitComponent.apply_nonlinear


def _is_users_implicit(part: Any) -> bool:
    """Ours solve their equations directly."""
    return isinstance(part, om.ImplicitComponent) and not isinstance(part, ModelComponent)


def _solves_itself(part: om.ExplicitComponent | om.ImplicitComponent) -> bool:
    if not isinstance(part, om.ImplicitComponent):
        return True
    return part.nonlinear_solver is not None or type(part).solve_nonlinear is not om.ImplicitComponent.solve_nonlinear


@contextmanager
def _strict(solver: Any) -> Iterator[None]:
    """A component's own solver must not pass off an unconverged value, nor print a log for each design."""
    options = {} if solver is None else solver.options
    changes = {name: value for name, value in (("err_on_non_converge", True), ("iprint", -1)) if name in options}
    before = {name: options[name] for name in changes}
    try:
        options.update(changes)
        yield
    finally:
        options.update(before)
