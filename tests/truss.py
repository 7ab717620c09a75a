"""A second family, as small as the contract allows: pin-jointed bars in three directions, with no thickness."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

import om_cwrom as cw
from om_cwrom.algebra.assembly import Assembler
from om_cwrom.algebra.blocks import Block, Numbering
from om_cwrom.core.operators import Integrals, Probe
from om_cwrom.core.port_model import AnySolution, AssembledModel, Peak
from om_cwrom.core.structure import AnyStructure
from om_cwrom.core.system import SchurSystem
from om_cwrom.core.tables import FinishSettings, RomSettings
from om_cwrom.finishing.family import Family
from om_cwrom.finishing.judging import Inspection, judged
from om_cwrom.finishing.method import Method
from om_cwrom.finishing.outcome import Outcome

AREA = 1e-4
MATERIAL = cw.Material(youngs_modulus=2e11, poisson_ratio=0.3, stress_limit=1e8, density=8e3)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Truss(AnyStructure):
    """Bars from ``feet``, which are held, to one ``apex``, which is loaded."""

    directions = 3

    feet: np.ndarray
    apex: np.ndarray
    element_count = 0

    @cached_property
    def lengths(self):
        return np.linalg.norm(self.apex - self.feet, axis=1)

    @cached_property
    def strains(self):
        """Of each bar, for a unit motion of the apex."""
        return (self.apex - self.feet) / self.lengths[:, None] ** 2

    masses = property(lambda self: self.material.density * AREA * self.lengths)
    centres = property(lambda self: (self.feet + self.apex) / 2)
    port_lengths = property(lambda self: np.array([AREA**0.5]))
    load_instances = property(lambda self: [np.empty(0, int)] * len(self.loads))

    def locate(self, point):
        return 0, point

    def touching(self, box):
        return ((self.centres >= box[0]) & (self.centres <= box[1])).all(axis=1)


def truss(feet, apex, force):
    loads = (cw.Load(within=[apex, apex], force=force),)
    parts = {"references": (), "source": np.arange(len(feet)), "feet": np.array(feet, float), "apex": np.array(apex)}
    return Truss(material=MATERIAL, loads=loads, body_forces=(), **parts)


class Settings(RomSettings):
    modes: None = None
    energy: None = None
    order: int = 2


class Model(AssembledModel):
    @staticmethod
    def of(structure, settings, backend):
        ports, dofs = np.zeros((1, 1), np.int64), np.arange(3)[None]
        blocks = [Block(np.array([bar]), ports, dofs, np.ones((1, 3))) for bar in range(len(structure))]
        matrices = [
            AREA * size * np.outer(row, row) for size, row in zip(structure.lengths, structure.strains, strict=True)
        ]
        numbering = Numbering(blocks, np.array([0, 3]), structure.centres)
        assembler = Assembler(numbering, matrices, [np.array([0, 3])] * len(blocks))
        return Model(structure, settings, backend, SchurSystem(assembler, backend))

    def on(self, structure):
        return Model.of(structure, self.settings, self.backend)

    def in_default_basis(self):
        return self

    modulus = property(lambda self: self.structure.material.youngs_modulus)
    traction_map, moment_loads, weight_map = sp.eye_array(3, format="csr"), np.zeros((1, 3)), None
    bubble_energies = property(lambda self: np.zeros((1, len(self.structure))))


class Solution(AnySolution):
    @staticmethod
    def of(model, stiffness, relaxation, weight, system):
        state = (system or model.system).solve(model.modulus * stiffness, model.structure.forces)
        return Solution(model, state, stiffness, relaxation, weight)

    stresses = property(lambda self: self.model.modulus * self.U @ self.model.structure.strains.T)
    stress_at = vertex_stress = None

    def peaks_of(self, wanted):
        return np.abs(self.stresses) * self.relaxation * wanted

    def peak_in(self, case):
        bar = int(self.peak_stresses[case].argmax())
        return Peak(self.peak_stresses[case, bar], tuple(self.model.structure.centres[bar]), bar, "default", False)

    @property
    def strain_energies(self):
        return self.stiffness_scale * self.stresses**2 / self.model.modulus * AREA * self.model.structure.lengths / 2


class Aggregator:
    def __init__(self, model, regions, *_):
        self.regions, self.slopes = regions, model.structure.strains * model.modulus / MATERIAL.stress_limit

    def integrate(self, case, solution, gain, *_):
        signs = np.sign((stress := self.slopes @ solution).real)
        logs, by_gain = (np.tile(each * signs, (self.regions, 1)) for each in (gain * stress, stress))
        return Integrals(logs, logs, by_gain, 0 * logs, (gain * signs)[:, None] * self.slopes)

    def forward(self, integrals, region, change):
        return integrals.by_modes @ change

    def reverse(self, integrals, region, seed):
        return seed @ integrals.by_modes


class Exact(Inspection):
    def entries(self, design, limits):
        return iter(())

    def finer(self, coarse, backend):
        return coarse

    def away_from_supports(self, design):
        return np.ones(len(design), bool)


class Kept(Outcome):
    arrays = plot = None


class Dropping(Method):
    def finish(self, task):
        ground, kept = task.requirements.rom.structure, np.flatnonzero(task.rho >= task.settings.drop_below)
        return Kept(judged(task.requirements, replace(ground, feet=ground.feet[kept], source=kept, cut_from=ground)))


class Finish(FinishSettings):
    method: str = "dropping"


FAMILY = Family(
    **dict.fromkeys(field.name for field in fields(Family))
    | {
        "settings": Settings,
        "port_model": Model.of,
        "solution": Solution,
        "solved": Solution.of,
        "aggregator": Aggregator,
        "displacement_probe": lambda model, _: Probe(model.traction_map, sp.csr_array((3, len(model.structure))), (3,)),
        "breaches": lambda restriction, design: cw.Verdict(
            cw.Restriction.merged([restriction], design.ground).breaches(design), 0
        ),
        "finish": Finish,
        "methods": {"dropping": Dropping()},
        "method_for": lambda _, settings: settings.method,
        "inspections": {Truss: Exact()},
    }
)
