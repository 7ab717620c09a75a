import numpy as np
import openmdao.api as om
import pytest
import scipy.optimize

from om_cwrom.drivers.sqp import descend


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
