"""The independent reference: one scikit-fem model of the whole mesh, merged by distance, with no condensation."""

from types import SimpleNamespace

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import eigsh
from scipy.spatial import KDTree
from skfem.helpers import ddot, dot, eye, grad, sym_grad, trace


class Monolithic:
    def __init__(self, structure, stiffness=1.0, weight=1.0, order=2):
        self.structure, self.material = structure, structure.material
        points, cells, owner = [], [], []
        for index, (kind, origin, angle) in enumerate(
            zip(structure.kinds, structure.origins, structure.angles, strict=True)
        ):
            reference = structure.references[kind]
            placed = structure.scale * (reference.vertices @ [1, 1j]) * np.exp(1j * angle) + origin @ [1, 1j]
            cells.append(reference.triangles + sum(map(len, points)))
            points.append(np.c_[placed.real, placed.imag])
            owner += [index] * len(reference.triangles)
        points = np.concatenate(points)
        self.tolerance = 1e-6 * structure.port_lengths.min()
        first = [min(near) for near in KDTree(points).query_ball_point(points, self.tolerance)]
        kept, merged = np.unique(first, return_inverse=True)
        self.mesh = skfem.MeshTri(points[kept].T.copy(), merged[np.concatenate(cells)].T.copy())
        self.element = skfem.ElementVector(skfem.ElementTriP2() if order == 2 else skfem.ElementTriP1())
        self.basis = skfem.Basis(self.mesh, self.element, intorder=4)
        self.owner = np.array(owner)
        self.stiffness, self.weight = (
            self.material.thickness * np.broadcast_to(scale, len(structure))[self.owner, None]
            for scale in (stiffness, weight)
        )
        self.K = skfem.BilinearForm(lambda u, v, _: self.stiffness * ddot(self.hooke(u), sym_grad(v))).assemble(
            self.basis
        )
        # In a sized design a hole that is both held and loaded has a loose pin.
        is_loaded = np.isin(np.arange(len(structure.fixed)), np.concatenate([[], *structure.load_ports]))
        is_loose = structure.rims & structure.fixed.any(axis=1) & is_loaded & hasattr(structure, "frame")
        self.loose = {port: self.edge([port]) for port in np.flatnonzero(is_loose)}
        self.free = self.allowed_motions()
        self.factor = sp.linalg.splu(self.reduced(self.K), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})

    def allowed_motions(self):
        """A matrix whose columns span the displacements that the supports allow."""
        held, faces = [], []
        for port in np.flatnonzero(self.structure.fixed.any(axis=1)):
            dofs, fixed = self.basis.get_dofs(self.facets([port])), self.structure.fixed[port]
            x, y = dofs.all("u^1"), dofs.all("u^2")
            if port in self.loose:
                rim, means = np.r_[x, y], self.means(port)[[*fixed, not self.structure.pinned[port]]]
                spread = sp.eye_array(self.basis.N, format="csc")[:, rim]
                faces.append(spread @ sp.csc_array(scipy.linalg.null_space(means[:, rim])))
                held.append(rim)
            elif self.structure.pinned[port] or self.structure.rims[port]:
                centre, motions = self.structure.port_ends[port].mean(axis=0), np.zeros((3, self.basis.N))
                motions[0, x] = motions[1, y] = 1
                motions[2, x] = centre[1] - self.basis.doflocs[1, x]
                motions[2, y] = self.basis.doflocs[0, y] - centre[0]
                faces.append(sp.csc_array(motions[[not fixed[0], not fixed[1], self.structure.pinned[port]]].T))
                held += [x, y]
            else:
                held += [along for along, is_fixed in zip((x, y), fixed, strict=True) if is_fixed]
        loose = np.setdiff1d(np.arange(self.basis.N), np.concatenate(held))
        return sp.hstack([sp.eye_array(self.basis.N, format="csc")[:, loose], *faces], format="csc")

    def edge(self, ports):
        return skfem.FacetBasis(self.mesh, self.element, facets=self.facets(ports), intorder=8)

    def means(self, port):
        """The integrals round a rim of the displacement along x, along y and about its centre."""
        (x, y), radius = self.structure.port_ends[port].mean(axis=0), self.structure.port_lengths[port] / 2
        forms = (
            lambda v, _: v[0],
            lambda v, _: v[1],
            lambda v, w: ((w.x[0] - x) * v[1] - (w.x[1] - y) * v[0]) / radius,
        )
        return np.array([skfem.LinearForm(form).assemble(self.loose[port]) for form in forms])

    def reduced(self, matrix):
        return sp.csc_array(self.free.T @ matrix @ self.free)

    def hooke(self, u):
        modulus, nu, strain = self.material.youngs_modulus, self.material.poisson_ratio, sym_grad(u)
        return modulus / (1 + nu) * strain + eye(modulus * nu / (1 - nu**2) * trace(strain), 2)

    def facets(self, ports):
        ends = self.mesh.p.T[self.mesh.facets.T]
        found = []
        for (a, b), is_rim in zip(self.structure.port_ends[ports], self.structure.rims[ports], strict=True):
            detour = np.linalg.norm(ends - a, axis=2) + np.linalg.norm(ends - b, axis=2) - np.linalg.norm(b - a)
            if is_rim:
                detour = np.linalg.norm(ends - (a + b) / 2, axis=2) - np.linalg.norm(b - a) / 2
            found += np.flatnonzero(detour.max(axis=1) < self.tolerance).tolist()
        return np.array(found)

    def traction(self, load, ports, edge):
        """Per unit length, at the quadrature points of these ports."""
        force, centre = np.array(load.force)[:, None, None], self.structure.port_ends[ports[0]].mean(axis=0)
        x = np.array(edge.global_coordinates()) - centre[:, None, None]
        if load.hole is not None:
            radius, size = self.structure.port_lengths[ports[0]] / 2, np.linalg.norm(force) or 1.0
            outward = x / np.linalg.norm(x, axis=0)
            bearing = outward * (outward * force / size).sum(axis=0).clip(0) * 2 * size / (np.pi * radius)
            return bearing + np.array([-outward[1], outward[0]]) * (load.moment or 0) / (2 * np.pi * radius**2)
        share = np.ones(x.shape[1:])
        if load.along is not None:
            a, b = np.array(load.along) - centre
            share = np.abs(np.tensordot(b - a, x - (a + b)[:, None, None] / 2, 1)) < (b - a) @ (b - a) / 2
        return force * share / (share * edge.dx).sum()

    def applied(self, load, ports):
        edge = self.edge(ports)
        traction = self.traction(load, ports, edge)
        return skfem.LinearForm(lambda v, _: dot(traction, v)).assemble(edge)

    def load(self, case, pins=None):
        """``pins`` has the force of each loose pin, which stands for those of the loads in its hole."""
        name, total = self.structure.cases[case], np.zeros(self.basis.N)
        for load, ports in zip(self.structure.loads, self.structure.load_ports, strict=True):
            # The ports of a sized design differ in width, and keep their equal shares.
            groups = ports[:, None] if hasattr(self.structure, "frame") else [ports]
            for group in groups if load.case == name else ():
                own = load.model_copy(update={"force": (0, 0)}) if pins and group[0] in pins else load
                total += self.applied(own, group) / len(groups)
        for port, force in (pins or {}).items():
            total += self.applied(SimpleNamespace(hole=True, force=force, moment=0), [port])
        for body in self.structure.body_forces:
            if body.case in (None, name):
                f = self.material.density * np.array(body.acceleration)
                total += skfem.LinearForm(lambda v, _, f=f: self.weight * (f[0] * v[0] + f[1] * v[1])).assemble(
                    self.basis
                )
        return total

    def solve(self, case=0):
        """A loose pin's force is its loads', plus what the support has been seen to add to them."""
        pins, name = {port: np.zeros(2) for port in self.loose}, self.structure.cases[case]
        for each, ports in zip(self.structure.loads, self.structure.load_ports, strict=True):
            if each.case == name and ports[0] in pins:
                pins[ports[0]] += each.force
        for step in range(60):
            u = self.under(load := self.load(case, pins))
            residual, missing = self.K @ u - load, 0.0
            for port, force in pins.items():
                dofs = self.basis.get_dofs(self.facets([port]))
                added = np.array([residual[dofs.all(axis)].sum() for axis in ("u^1", "u^2")])
                force += added * (0.7 if step > 2 else 1)
                missing += np.abs(added).sum()
            if missing <= 1e-6 * np.abs(load).sum():
                return u
        raise AssertionError("the pins' forces do not settle")

    def under(self, load):
        u = np.zeros(self.basis.N)
        for _ in range(2):  # one step of refinement takes the reference's own rounding out of the comparison
            u += self.free @ self.factor.solve(self.free.T @ (load - self.K @ u))
        return u

    def at(self, u, points):
        """The displacement at points that are nodes."""
        x, y = self.basis.split_indices()
        distance, node = KDTree(self.basis.doflocs[:, x].T).query(points)
        assert np.max(distance) < self.tolerance
        return np.stack([u[x][node], u[y][node]], axis=-1)

    def peaks(self, u):
        """Each instance's largest von Mises stress at element vertices."""
        corners = skfem.Basis(self.mesh, self.element, quadrature=(np.array([[0.0, 1, 0], [0, 0, 1]]), np.ones(3)))
        (xx, xy), (_, yy) = self.hooke(corners.interpolate(u))
        peaks = np.zeros(len(self.structure))
        np.maximum.at(peaks, self.owner, np.sqrt(xx**2 + yy**2 - xx * yy + 3 * xy**2).max(axis=1))
        return peaks

    def _largest(self, matrix):
        inverse = sp.linalg.LinearOperator(self.factor.shape, self.factor.solve)
        return eigsh(self.reduced(matrix), 1, self.reduced(self.K), Minv=inverse, which="LA", tol=1e-8)[0][0]

    def geometric(self, case):
        stress = self.stiffness * self.hooke(self.basis.interpolate(self.solve(case)))
        form = skfem.BilinearForm(lambda u, v, _: np.einsum("ij...,ki...,kj...->...", stress, grad(u), grad(v)))
        return form.assemble(self.basis)

    def buckling_factor(self, case=0):
        return 1 / self._largest(-self.geometric(case))

    def modes_below(self, factor, case=0):
        """How many buckling factors lie between 0 and this one: the negative pivots of K + factor · G."""
        matrix = self.reduced(self.K + factor * self.geometric(case))
        return (sp.linalg.splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).U.diagonal() < 0).sum()

    def frequency(self):
        mass = skfem.BilinearForm(lambda u, v, _: self.material.density * self.weight * dot(u, v)).assemble(self.basis)
        return self._largest(mass) ** -0.5 / (2 * np.pi)
