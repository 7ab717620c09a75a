"""Why a POD basis errs: other ways to train it, each against full order at one relaxed optimum."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from recipe import Recipe
from rows import Job, Row
from study import Study

import om_cwrom as cw
from om_cwrom.algebra.factors import factored
from om_cwrom.core.interpolation import simp
from om_cwrom.core.model import port_model_of
from om_cwrom.plane.elements.plane_stress import Elements
from om_cwrom.plane.library.bases import port_coordinates, port_mass
from om_cwrom.plane.library.training import SNAPSHOTS, PortPair, driven

WAYS = {
    "ours": "ours",
    "pairs": "each pair, along x and y",
    "densities": "the same, at random densities",
    "rotation": "each pair, along x and y, and the rotation",
}


@dataclass(frozen=True)
class Training(Job):
    way: str = "ours"
    energy: float = 0.999

    def measure(self) -> Row:
        ground, rho = self.ground(), self.sibling(Recipe).densities()
        exact = cw.ReducedModel(ground, basis="full").analyze(rho)
        port = Port(port_model_of(exact.rom).blocks[0].component.elements)
        if self.way == "ours":
            reduced = cw.ReducedModel(ground, basis="pod", energy=self.energy).analyze(rho)
            motions = port_model_of(reduced.rom).blocks[0].component.bases[0].motions(np.eye(2))
            bases = [np.vstack([motions[:, 0], motions[:, 1]])]
        else:
            reduced, bases = self._projected(exact, port)
        missed = np.median([port.rotation_missed_by(basis) for basis in bases])
        return {"modes": np.mean([basis.shape[1] for basis in bases]), "missed": missed} | cw.rom_errors(reduced, exact)

    def _projected(self, exact: cw.Analysis, port: "Port") -> tuple[cw.Analysis, list[np.ndarray]]:
        """The full-order system, solved on a basis for each joined port. The others are kept whole."""
        ground, core = exact.structure, port_model_of(exact.rom)

        @cache
        def trained(pair: PortPair, normal: tuple[float, float]) -> np.ndarray:
            frame = np.array([normal, (-normal[1], normal[0])])
            along_axes = np.tensordot(frame.T, traces(pair, ground.material.poisson_ratio, self.way == "densities"), 1)
            basis = np.hstack([np.kron(frame[:, [axis]], port.pod(along_axes[axis], self.energy)) for axis in (0, 1)])
            return scipy.linalg.orth(np.c_[basis, port.rotation]) if self.way == "rotation" else basis

        bases, joined = [np.eye(size) for size in np.diff(core.assembler.numbering.starts)], []
        for instance, local in np.argwhere(ground.ports >= 0):
            number = ground.ports[instance, local]
            owner, owners_port = ground.owners[number]
            if owner != instance:
                first, second = (ground.references[kind] for kind in ground.kinds[[owner, instance]])
                normal = tuple(ground.port_frames[number, 0].round(9))
                bases[number] = trained(PortPair(first, owners_port, second, local), normal)
                joined.append(bases[number])
        onto = sp.block_diag(bases, format="csc")
        matrix = onto.T @ core.assembler.matrix(core.modulus * exact.stiffness_scale) @ onto
        state = onto @ factored(matrix).solve(core.right_hand_sides(exact.weight_scale) @ onto).T
        return replace(exact, U=state.T), joined


class Port:
    """A lattice's port. Its unknowns are the nodes' motions along the normal, then along the tangent."""

    def __init__(self, elements: Elements) -> None:
        along = port_coordinates(elements, 0)
        self.rotation, self._mass = np.r_[along, 0 * along], port_mass(along, elements.order)
        self._root = scipy.linalg.cholesky(self._mass)

    def pod(self, snapshots: np.ndarray, energy: float) -> np.ndarray:
        """The constant, and the leading modes in L2 of what is left."""
        modes, values, _ = np.linalg.svd(self._root @ (snapshots - self._mass.sum(axis=0) @ snapshots), False)
        count = 1 + np.searchsorted(np.cumsum(values**2), energy * (values**2).sum())
        return np.c_[np.ones(len(modes)), scipy.linalg.solve_triangular(self._root, modes[:, :count])]

    def rotation_missed_by(self, basis: np.ndarray) -> float:
        """The share of a rigid rotation, in L2, that lies outside the basis."""
        root = scipy.linalg.block_diag(self._root, self._root)
        span, wanted = scipy.linalg.orth(root @ basis), root @ self.rotation
        return float(np.linalg.norm(wanted - span @ (span.T @ wanted)) / np.linalg.norm(wanted))


@cache
def traces(pair: PortPair, poisson_ratio: float, grey: bool) -> np.ndarray:
    """Pairwise snapshots, (normal and tangent, nodes, snapshots). If ``grey``, each has its own two densities."""
    random = np.random.default_rng(0)
    (stiffness, force, basis), (other_stiffness, other_force, _) = (
        driven(Elements(reference, 2, poisson_ratio), port, random) for reference, port in (pair[:2], pair[2:])
    )
    own, other = simp(random.uniform(0 if grey else 1, 1, (2, SNAPSHOTS)))[0]
    matrices = np.multiply.outer(own, stiffness)
    matrices += np.multiply.outer(other, other_stiffness[np.ix_(basis.mates, basis.mates)])
    forces = own * force - other * other_force[basis.mates]
    return np.linalg.solve(matrices, forces.T[..., None]).T.reshape(2, -1, SNAPSHOTS)


if __name__ == "__main__":
    study = Study(__doc__)
    study.rows([study.job(Recipe)])
    chosen = [(way, energy) for way in ("ours", "pairs", "densities") for energy in (0.99, 0.999, 0.9999)]
    rows = study.rows([study.job(Training, way=way, energy=energy) for way, energy in [*chosen, ("rotation", 0.99)]])
    study.write(
        "training",
        ["training", "energy", "modes a port", "rotation missed", "peak", "stress", "displacement"],
        [
            [WAYS[row["way"]], f"{100 * row['energy']:g}%", f"{row['modes']:.1f}"]
            + [f"{row[key]:.2%}" for key in ("missed", "max_stress", "stress_l2", "displacement_l2")]
            for row in rows
        ],
    )
