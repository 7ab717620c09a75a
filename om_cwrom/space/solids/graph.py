"""Where the struts run and how they meet: all of a lattice that does not depend on its diameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp


class Pairs(NamedTuple):
    """Every two ``caps`` of one ball, and the angle by which their axes are ``apart``.

    ``azimuths`` (pairs, 2) say where each of the two lies as seen about the other's axis.
    """

    caps: np.ndarray
    apart: np.ndarray
    azimuths: np.ndarray


@dataclass(frozen=True, eq=False)
class Graph:
    """``joints`` (joints, 3) in m, and the ``struts`` between them. A joint is a ball, unless it is a foot's face.

    Strut s has the *ends* 2s and 2s + 1. An end on a ball is a cap.
    """

    joints: np.ndarray
    struts: np.ndarray
    is_face: np.ndarray

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.linalg.norm(np.diff(self.joints[self.struts], axis=1)[:, 0], axis=1)

    @cached_property
    def frames(self) -> np.ndarray:
        """Each strut's three axes as rows, the last of which runs from its start to its end."""
        axes = np.diff(self.joints[self.struts], axis=1)[:, 0] / self.lengths[:, None]
        first = np.cross(np.eye(3)[np.abs(axes).round(9).argmin(axis=1)], axes)
        first /= np.linalg.norm(first, axis=1, keepdims=True)
        return np.stack([first, np.cross(axes, first), axes], axis=1)

    @cached_property
    def end_frames(self) -> np.ndarray:
        """(ends, 3, 3): the same, turned about the first axis where that makes the last point away from the joint."""
        return (self.frames[:, None] * np.array([[1, 1, 1], [1, -1, -1]])[..., None]).reshape(-1, 3, 3)

    @property
    def end_joints(self) -> np.ndarray:
        return self.struts.ravel()

    @cached_property
    def is_cap(self) -> np.ndarray:
        """(struts, 2)."""
        return ~self.is_face[self.struts]

    @cached_property
    def ends_of(self) -> sp.csr_array:
        """(joints, ends), with a 1 for each end at its joint."""
        count = self.struts.size
        return sp.csr_array((np.ones(count), (self.end_joints, np.arange(count))), (len(self.joints), count))

    @cached_property
    def pairs(self) -> Pairs:
        starts, ends = self.ends_of.indptr, self.ends_of.indices
        later = starts[1:].repeat(np.diff(starts)) - np.arange(len(ends)) - 1
        first = np.arange(len(ends)).repeat(later)
        second = first + 1 + np.arange(len(first)) - (np.cumsum(later) - later).repeat(later)
        caps = np.column_stack([ends[first], ends[second]]).astype(np.int64)
        one, other = self.end_frames[caps[:, 0]], self.end_frames[caps[:, 1]]
        normals = np.cross(one[:, 2], other[:, 2])
        sines = np.linalg.norm(normals, axis=1)
        normals = np.where(sines[:, None] > 1e-9, normals, one[:, 1])  # in line, any plane through both serves
        (x, y), (u, v) = (np.einsum("pij,pj->ip", frame[:, :2], normals) for frame in (one, other))
        apart = np.arctan2(sines, np.einsum("pj,pj->p", one[:, 2], other[:, 2]))
        return Pairs(caps, apart, np.column_stack([np.arctan2(-x, y), np.arctan2(u, -v)]))
