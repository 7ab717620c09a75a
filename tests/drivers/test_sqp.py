import numpy as np
import openmdao.api as om
import piqp
import pytest
import scipy.optimize

from om_cwrom.drivers import sqp_step
from om_cwrom.drivers.sqp import descend
from om_cwrom.drivers.sqp_step import Linearization, quadratic_step


class Beam:
    """Svanberg's cantilever of five segments, whose least weight is 1.340."""

    lower, upper, groups = np.full(5, 0.1), np.full(5, 10.0), np.array([0])
    kinked = np.array([False])
    loads = np.array([61, 37, 19, 7, 1])

    def values(self, x):
        self.x = x
        return np.array([0.0624 * x.sum(), self.loads @ x**-3.0 - 1])

    def gradients(self):
        return np.array([np.full(5, 0.0624), -3 * self.loads * self.x**-4.0])

    def reach(self):
        return 0.3 * self.x

    def curvature(self):
        return np.full(5, 0.01)


@pytest.mark.parametrize("start", [1.0, 5.0, 9.0])
def test_it_finds_the_known_optimum_from_either_side(start):
    optimum = descend(Beam(), np.full(5, start), 60, tolerance=1e-7)
    assert optimum.x == pytest.approx([6.016, 5.309, 4.494, 3.502, 2.153], abs=5e-3)
    assert optimum.violation < 1e-5


def test_it_keeps_to_bounds_and_steps_back_from_a_failed_analysis():
    class Fragile(Beam):
        upper = np.full(5, 5.5)

        def values(self, x):
            if x[4] < 2.0:
                raise om.AnalysisError("too thin")
            return super().values(x)

    limit = {"type": "ineq", "fun": lambda x: 1 - Beam.loads @ x**-3.0}
    best = scipy.optimize.minimize(np.sum, np.full(5, 5.0), bounds=[(2, 5.5)] * 5, constraints=limit, tol=1e-10)
    assert descend(Fragile(), np.full(5, 5.4), 60, tolerance=1e-7).x == pytest.approx(best.x, abs=0.02)


def test_what_cannot_be_met_is_met_as_nearly_as_it_can():
    class Cramped(Beam):
        upper = np.full(5, 4.0)

    optimum = descend(Cramped(), np.full(5, 2.0), 40)
    assert optimum.violation == pytest.approx(125 / 64 - 1, rel=1e-3)


class Spectrum:
    """The largest x + 2y for which no eigenvalue of a matrix exceeds 1. Only the largest one is shown."""

    lower, upper, groups, kinked = np.full(2, -5.0), np.full(2, 5.0), np.array([0]), np.array([True])
    slopes = np.array([[[1, 0.3], [0.3, 0]], [[0, -0.3], [-0.3, 1]]])

    def values(self, x):
        values, vectors = np.linalg.eigh(np.tensordot(x, self.slopes, 1))
        self.mode = vectors[:, -1]
        return np.array([-x @ [1, 2], values[-1] - 1])

    def gradients(self):
        return np.array([[-1, -2], self.slopes @ self.mode @ self.mode])

    def reach(self):
        return np.full(2, 0.5)

    def curvature(self):
        return np.full(2, 0.01)


def test_it_reaches_an_optimum_where_two_eigenvalues_meet():
    optimum = descend(Spectrum(), np.array([0.3, -0.4]), 15, tolerance=1e-7)
    assert optimum.x == pytest.approx([1, 1], abs=1e-3)


def random_program(seed=0, size=12, rows=20):
    """A linear model whose constraints hold with no step, a Hessian, and a box."""
    random = np.random.default_rng(seed)
    model = Linearization(-random.uniform(0.01, 0.3, 1 + rows), random.normal(size=(1 + rows, size)), np.arange(rows))
    return model, 0.1 * np.eye(size), -np.ones(size), np.ones(size)


@pytest.mark.parametrize("seed", range(3))
def test_an_unfinished_quadratic_program_gives_its_optimum_or_no_step(seed, monkeypatch):
    model, hessian, low, high = random_program(seed)

    def cost(step):
        return model.gradients[0] @ step + step @ hessian @ step / 2

    limits = {"type": "ineq", "fun": lambda step: -model.after(step).values[1:]}
    best = scipy.optimize.minimize(cost, 0 * low, bounds=np.c_[low, high], constraints=limits, tol=1e-10)
    found = []
    for iterations in range(1, 20):
        monkeypatch.setattr(sqp_step, "_MOST_ITERATIONS", iterations)
        found.append(quadratic_step(model, hessian, low, high))
    assert found[0] is None
    assert found[-1] is not None
    for step, _ in filter(None, found):
        assert model.after(step).values[1:].max() < 3e-3
        assert cost(step) == pytest.approx(best.fun, abs=3e-3)


@pytest.mark.parametrize("rows", [0, 3])
def test_without_an_active_constraint_the_step_is_newtons_in_its_box(rows):
    model, hessian, low, high = random_program(rows=rows)
    low[0] = high[0] = 0.0
    step, prices = quadratic_step(model._replace(values=model.values - 1e3), 10 * hessian, low, high)
    assert step == pytest.approx((-model.gradients[0]).clip(low, high), abs=1e-2)
    assert not prices.any()


@pytest.mark.parametrize("number", [np.nan, np.inf])
@pytest.mark.parametrize("spoiled", range(3), ids=["value", "gradient", "Hessian"])
def test_no_step_is_taken_on_a_number_that_is_not_finite(spoiled, number):
    model, hessian, low, high = random_program()
    (model.values, model.gradients, hessian)[spoiled].flat[-1] = number
    assert quadratic_step(model, hessian, low, high) is None


@pytest.mark.parametrize("status", sorted(set(piqp.Status.__members__) - {"PIQP_SOLVED", "PIQP_MAX_ITER_REACHED"}))
def test_a_solve_that_failed_leaves_the_start(status, monkeypatch):
    solve = piqp.DenseSolver.solve
    monkeypatch.setattr(piqp.DenseSolver, "solve", lambda self: (solve(self), getattr(piqp.Status, status))[1])
    assert descend(Beam(), np.full(5, 9.0), 10).x == pytest.approx(9.0)
