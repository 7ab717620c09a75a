"""GMRES on the forces of a space lattice, around its factored beam model."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from om_cwrom.algebra.factors import FactorOfSum
from om_cwrom.algebra.steering import is_steering
from om_cwrom.base.errors import SolveError
from om_cwrom.space.library.modes import RESULTANTS
from om_cwrom.space.rom.beams import times
from om_cwrom.space.rom.equations import Equations

# In the norm of the energy: what GMRES aims for, and what will do where rounding keeps it from that.
_TOLERANCE, _ENOUGH = 1e-10, 1e-6
_ROUGH = 1e-5  # while steering
_RESTART = 40


class Solver:
    """``factor`` has the beam model with these ``weights``.

    It iterates on the struts' forces and then the plates' tied ones, each times the root of its flexibility.
    """

    def __init__(self, equations: Equations, weights: np.ndarray, factor: FactorOfSum) -> None:
        self.equations, self.unknowns, self.plates, self.factor = (
            equations,
            equations.unknowns,
            equations.plates,
            factor,
        )
        self.weights, self.of_plates = equations.apart(weights)
        self._factors, beams = equations.coupling.factors(self.weights), equations.beams
        axial, torsion, shear, _, bending = beams.flexibility
        own = self.weights[:, None] * np.abs(
            np.c_[axial, torsion, shear, shear, bending, bending, 1 / beams.further_rims]
        )
        tied = self.of_plates * self.unknowns.length / self.plates.tied.inverse.diagonal() if self.plates else ()
        self._shape, self._norms = own.shape, np.sqrt(np.r_[own.ravel(), tied])

    def _split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The struts' and the tied ports'."""
        return values[: (count := self._shape[0] * self._shape[1])].reshape(self._shape), values[count:]

    def _as_beams(self, loads: np.ndarray | float, both: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The motions and the forces without X, if each strut and port also deforms by its misfit over its weight."""
        unknowns, beams, weights, (misfits, of_ports) = (
            self.unknowns,
            self.equations.beams,
            self.weights[:, None],
            self._split(both),
        )
        held = times(beams.stiffness, misfits[:, :RESULTANTS])
        loads = loads + unknowns.to_deformations.T @ held.ravel() / unknowns.length
        if self.plates is not None:
            tied, touching = self.plates.tied, self.equations.drawn.to_plates
            loads = loads + touching.T @ (tied.inverse @ of_ports @ tied.map)
        motions = self.factor.solve(np.asarray(loads))
        forces = times(beams.stiffness, (unknowns.to_deformations @ motions).reshape(held.shape)) - held / weights
        on_ports = (
            () if self.plates is None else tied.inverse @ (tied.map @ (touching @ motions) - of_ports / self.of_plates)
        )
        return motions, np.r_[np.c_[forces, -misfits[:, RESULTANTS:] * beams.further_rims / weights].ravel(), on_ports]

    def _of_plates(
        self, tied: np.ndarray, pulls: np.ndarray, given: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The misfits that the plates make beyond what is factored, and the pulls' motions, of which some are
        ``given``.
        """
        plates = self.plates
        assert plates is not None
        of_tied, moved = plates.motions(tied, pulls)
        of_struts = self.weights[:, None] * plates.deformations(moved := moved + given)
        return np.r_[of_struts.ravel(), self.of_plates * (of_tied - plates.tied.compliance @ tied)], moved

    def _coupled(self, both: np.ndarray) -> np.ndarray:
        forces, tied = self._split(both)
        misfits = np.r_[self.equations.coupled(self.weights, self._factors, forces).ravel(), 0 * tied]
        if self.plates is None:
            return misfits
        return misfits + self._of_plates(tied, self.plates.pulled(self.weights, forces) / self.of_plates, 0.0)[0]

    def solved(self, right: np.ndarray) -> np.ndarray:
        if not (size := np.abs(right).max()):
            return np.zeros(len(right))
        unknowns, plates = self.unknowns, self.plates
        loads, misfits, own = np.split(right / size, [unknowns.motions, unknowns.of_struts.stop])
        misfits = (misfits.reshape(self._shape) / unknowns.units).ravel()
        if plates is not None:  # the pulls and their motions follow from the rest
            of_ports, given, pulls = plates.split(own)
            given, pulls, touching = given / self.of_plates, pulls / self.of_plates, self.equations.drawn.to_plates
            rigid = np.c_[
                np.zeros((len(plates.ports.loaded), plates.placing.shape[1])), plates.rigid(plates.ports.loaded)
            ]
            loads = loads + self.of_plates * (touching.T @ (plates.loads(pulls) @ rigid))
            misfits = np.r_[misfits, of_ports] + self._of_plates(0 * of_ports, pulls, given)[0]
        motions, both = self._iterated(loads, misfits)
        forces, tied = self._split(both)
        state = np.r_[motions, (forces / (unknowns.length * unknowns.units)).ravel()]
        if plates is None:
            return size * state
        moved = self._of_plates(tied, pulls := pulls + plates.pulled(self.weights, forces) / self.of_plates, given)[1]
        plates.loads(moved)[:] += rigid @ (touching @ motions)
        return size * np.r_[state, tied, pulls, moved]

    def _iterated(self, loads: np.ndarray, misfits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        norms, last = self._norms, [np.empty(0)] * 2

        def coupled(scaled: np.ndarray) -> np.ndarray:
            if not np.array_equal(scaled, last[0]):  # GMRES ends with a product of its result
                last[:] = scaled.copy(), self._coupled(scaled / norms)
            return last[1]

        def less_its_echo(scaled: np.ndarray) -> np.ndarray:
            return scaled - norms * self._as_beams(0.0, coupled(scaled))[1]

        start = norms * self._as_beams(loads, misfits)[1]
        operator = LinearOperator((norms.size,) * 2, less_its_echo, dtype=float)
        # Misfits that agree with some motion leave no forces, so their own size counts too.
        scale = np.linalg.norm(start) + np.linalg.norm(self._split(misfits / norms)[0])
        aim, enough = (_ROUGH, 10 * _ROUGH) if is_steering() else (_TOLERANCE, _ENOUGH)
        scaled = gmres(operator, start, rtol=0.0, atol=aim * scale, restart=_RESTART, maxiter=2)[0]
        motions, forces = self._as_beams(loads, misfits + coupled(scaled))
        if not np.linalg.norm(norms * forces - scaled) <= enough * scale:
            raise SolveError("the joints' equations did not converge")
        return motions, forces
