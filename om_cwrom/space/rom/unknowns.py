"""The numbering of a space model's unknowns, and the maps that follow from the graph alone.

First come the joints' motions that no support holds: three displacements each, and three rotations times ``length``.
Then come each strut's forces over its stiffness weight, with moments divided by ``length``. So all are in metres.
Any plates have theirs last.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np
import scipy.sparse as sp

from om_cwrom.algebra.assembly import Assembler
from om_cwrom.algebra.blocks import Block, Numbering
from om_cwrom.algebra.tracing import by_matrix, product
from om_cwrom.space.library.modes import RESULTANTS, Modes
from om_cwrom.space.rom.beams import CONJUGATE, END_SIGNS, IS_MOMENT, SHEAR_TO_MOMENT
from om_cwrom.space.rom.ports import Ports
from om_cwrom.space.solids.graph import Graph


def in_blocks(blocks: np.ndarray, columns: np.ndarray, count: int) -> sp.csr_array:
    """``blocks`` (rows, k, a, b) stand in the block ``columns`` (rows, k), of which there are ``count``."""
    rows, each, height, width = blocks.shape
    parts = blocks.reshape(-1, height, width), columns.ravel(), each * np.arange(rows + 1)
    return sp.bsr_array(parts, (rows * height, count * width)).tocsr()


@dataclass(frozen=True, eq=False)
class Unknowns:
    """``free`` is (joints, 6), with the rows of any ``ports`` after those.

    The methods can be traced through the graph's joints, and the sparse maps cannot."""

    graph: Graph
    free: np.ndarray
    modes: Modes
    ports: Ports | None = None

    def on(self, graph: Graph) -> "Unknowns":
        """The same with the joints moved."""
        if graph is self.graph:
            return self
        moved = Unknowns(graph, self.free, self.modes, self.ports)
        vars(moved).update(
            length=self.length, _to_motions=self._to_motions, placing=self.placing, to_plates=self.to_plates
        )
        return moved

    @cached_property
    def length(self) -> float:
        return float(np.median(self.graph.drawn.lengths))

    @cached_property
    def motions(self) -> int:
        """How many of the unknowns are the joints'."""
        return int(self.free.sum())

    @cached_property
    def units(self) -> np.ndarray:
        """What turns a strut's unknowns into its forces, at a stiffness weight of 1."""
        return np.r_[self.length**IS_MOMENT, np.ones(2 * (len(self.modes) - RESULTANTS))]

    @property
    def of_struts(self) -> slice:
        return slice(self.motions, self.motions + len(self.graph.struts) * len(self.units))

    @property
    def size(self) -> int:
        ports = self.ports
        own = 0 if ports is None else len(ports.tied) + 2 * (len(ports.prints) * len(self.modes) + len(ports.loaded))
        return self.of_struts.stop + own

    @cached_property
    def placing(self) -> Any:
        return self.ports and self.ports.placing(self.length)

    @cached_property
    def to_plates(self) -> Any:
        """The rows of motions that the plates touch, from those that are unknowns."""
        return self.ports and self._on_free(np.tile(np.eye(6), (len(self.ports.joints), 1, 1, 1)), self.ports.joints)

    def rigid(self, state: Any) -> Any:
        """The plates' rigid motions."""
        assert self.ports is not None
        return product(self.to_plates, state[: self.motions])[-self.ports.free.size :]

    def forces(self, state: Any) -> Any:
        """(struts, k), of one load case: those of a solid strut with a Young's modulus of 1."""
        return anp.reshape(state[self.of_struts], (-1, len(self.units))) * (self.length * self.units)

    @cached_property
    def turns(self) -> np.ndarray:
        """(ends, 6, 6): from a joint's six unknowns to the motions on which an end's resultants work."""
        frames = np.zeros((self.graph.struts.size, 6, 6), self.graph.joints.dtype)
        frames[:, :3, :3], frames[:, 3:, 3:] = self.graph.end_frames, self.graph.end_frames / self.length
        return CONJUGATE @ frames

    @cached_property
    def to_ends(self) -> sp.csr_array:
        """(ends · 6, motions): the same for all at once."""
        return self._on_free(self.turns[:, None], self.graph.end_joints)

    @cached_property
    def _to_motions(self) -> sp.csr_array:
        """(ends · 6, motions): each end's displacement and rotation, along the global axes."""
        blocks = np.tile(np.diag(np.repeat([1, 1 / self.length], 3)), (self.graph.struts.size, 1, 1, 1))
        (matrix := self._on_free(blocks, self.graph.end_joints)).eliminate_zeros()
        return matrix

    @cached_property
    def to_struts(self) -> sp.csr_array:
        """(ends · 6, motions): each end's unknowns as they are."""
        return sp.csr_array(
            sp.diags_array(np.tile(np.repeat([1, self.length], 3), self.graph.struts.size)) @ self._to_motions
        )

    def end_motions(self, state: Any) -> Any:
        """(struts, 2, 6): as ``to_ends`` gives them."""
        motions = anp.reshape(product(self._to_motions, state[: self.motions]), (-1, 2, 3))
        return by_matrix(
            anp.reshape(anp.matmul(motions, anp.swapaxes(self.graph.end_frames, 1, 2)), (-1, 2, 6)), CONJUGATE.T
        )

    def on_joints(self, resultants: Any) -> Any:
        """Its transpose: the loads on the joints' unknowns."""
        local = anp.reshape(by_matrix(resultants, CONJUGATE), (-1, 2, 3))
        return product(self._to_motions.T, anp.ravel(anp.matmul(local, self.graph.end_frames)))

    def deformations(self, state: Any) -> Any:
        """(struts, 6): as ``to_deformations`` gives them."""
        motions = self.end_motions(state)
        at_middle = motions + self.graph.lengths[:, None, None] / 2 * by_matrix(motions, SHEAR_TO_MOMENT.T)
        return -anp.sum(END_SIGNS * at_middle, axis=1)

    @cached_property
    def strains(self) -> np.ndarray:
        """(struts, 2, 6, 6): from each end's joint to the deformations on which the middle's resultants work."""
        to_middle = np.eye(RESULTANTS) + self.graph.lengths[:, None, None, None] / 2 * SHEAR_TO_MOMENT
        return -END_SIGNS[..., None] * (to_middle @ self.turns.reshape(-1, 2, 6, 6))

    @cached_property
    def to_deformations(self) -> sp.csr_array:
        """(struts · 6, motions). Its transpose sums the resultants to the loads on the joints that they balance."""
        return self._on_free(self.strains, self.graph.struts)

    def _on_free(self, blocks: np.ndarray, joints: np.ndarray) -> sp.csr_array:
        return in_blocks(blocks, joints, len(self.free))[:, np.flatnonzero(self.free)]

    @cached_property
    def numbers(self) -> np.ndarray:
        """(joints, 6): each motion's unknown, and 0 if it is held."""
        return np.where(self.free, np.cumsum(self.free).reshape(-1, 6) - 1, 0)

    @cached_property
    def assembler(self) -> Assembler:
        """For a 12 × 12 matrix of each strut, and then one for the plates.

        A joint is two narrow ports, which the frontal solver packs closely.
        """
        tables, blocks = [self.graph.struts, *([self.ports.joints[None]] if self.ports else [])], []
        for first, joints in zip((0, len(self.graph.struts)), tables, strict=False):
            each = (2 * joints[..., None] + np.arange(2), self.numbers[joints], 1.0 * self.free[joints])
            blocks.append(Block(first + np.arange(len(joints)), *(own.reshape(len(joints), -1) for own in each)))
        starts, centres = (
            np.r_[0, np.cumsum(self.free.reshape(-1, 3).sum(axis=1))],
            self.graph.joints[self.graph.struts].mean(1),
        )
        numbering = Numbering(blocks, starts, np.r_[centres, centres.min(axis=0)[None][: len(blocks) - 1]])
        return Assembler(numbering, (), [np.arange(0, block.dofs.shape[1] + 1, 3) for block in blocks])
