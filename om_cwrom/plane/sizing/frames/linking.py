"""All the members that a frame in a blank may start from.

They are the lattice's struts, and in place of its pads the triangles between the mounts and the joints around them.
A gap between two openings that the lattice has missed is linked in the same way.
"""

from itertools import combinations, pairwise

import numpy as np
import shapely
from scipy.spatial import Delaunay

from om_cwrom.geometry.triangles import edge_numbers
from om_cwrom.plane.sizing.blanks.blank import Kind
from om_cwrom.plane.sizing.frames.site import Site


def in_blank(site: Site) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The nodes, the members, the nodes' ports and the members' densities."""
    grid, count, empty = site.grid, len(site.grid.positions), np.asarray(site.restriction.empty)
    struts = slice(count, count + len(grid.strut_nodes))
    usable = (~empty[struts] & ~empty[grid.strut_nodes].any(axis=1)) | np.asarray(site.restriction.solid)[struts]
    points, ports, own = _mount_members(site)
    points = np.r_[points, passes := _passes(site)]
    nodes, ports, own = (
        np.r_[grid.positions, points],
        np.pad(ports, (count, len(passes)), constant_values=-1),
        own + count,
    )
    pads = site.ground.ports[struts.stop :]
    around = np.isin(site.ground.ports[:count], pads[pads >= 0]).any(axis=1)
    around |= (np.linalg.norm(grid.positions[:, None] - passes, axis=2) < 1.5 * grid.pitch).any(axis=1)
    hubs = (ports[count:] < 0) | np.isin(site.kinds[ports[count:]], [Kind.RIM, Kind.CHORD])
    corners = np.flatnonzero(np.r_[around & ~empty[:count], hubs])
    links = np.array(list(combinations(corners, 2)))
    if len(corners) > 3:
        triangles = corners[Delaunay(nodes[corners] - nodes[corners].mean(axis=0), qhull_options="QJ").simplices]
        links = edge_numbers(triangles)[0]
    links = links[(links >= count).any(axis=1)]
    lattice = shapely.STRtree(shapely.linestrings(grid.positions[grid.strut_nodes]))
    crossing = lattice.query(shapely.linestrings(nodes[links]), "crosses")[0]
    on_one_chord = (ports[links[:, 0]] == ports[links[:, 1]]) & (ports[links[:, 0]] >= 0)
    links = links[site.admits(nodes[links]) & ~np.isin(np.arange(len(links)), crossing) & ~on_one_chord]
    strongest = np.r_[np.zeros(count), np.ones(len(points))]
    np.maximum.at(strongest, grid.strut_nodes, site.rho[struts, None])
    members = np.r_[own, links, grid.strut_nodes[usable]]
    densities = np.r_[np.ones(len(own)), strongest[links].min(axis=1), site.rho[struts][usable]]
    return nodes, members, ports, densities


def _mount_members(site: Site) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes that the mounts need, the port of each, and the stubs and chords between them."""
    points: list[np.ndarray] = []
    ports: list[int] = []
    members = []
    for port, mount in site.mounts.items():
        if mount.kind == Kind.RIM:
            points, ports = [*points, mount.centre], [*ports, port]
        elif mount.kind == Kind.CHORD:
            runs = [
                np.linspace(a, b, 1 + max(1, round((b - a) / site.grid.pitch)))
                for a, b in pairwise(site.stations[port])
            ]
            along = np.unique(np.concatenate(runs))
            members += list(pairwise(range(len(points), len(points) + len(along))))
            points += list(mount.centre + np.outer(along, mount.tangent) - 0.3 * site.stand_off * mount.normal)
            ports += [port] * len(along)
        else:
            for foot in [mount.centre] if mount.single else site.feet(port):
                members.append((len(points), len(points) + 1))
                points, ports = [*points, foot, foot - site.stand_off * mount.normal], [*ports, port, -1]
    return np.array(points), np.array(ports), np.array(members, int).reshape(-1, 2)


def _passes(site: Site) -> np.ndarray:
    """The middles of the narrow gaps that have room for a member, and through which no strut passes."""
    grid, voids = site.grid, np.r_[shapely.get_parts(site.voids), [site.region.convex_hull.exterior]]
    first, second = shapely.STRtree(voids).query(voids, "dwithin", 1.5 * grid.pitch)
    gaps = shapely.shortest_line(voids[first[first < second]], voids[second[first < second]])
    gaps = gaps[shapely.length(gaps) > 1.6 * (site.limits.min_width + site.limits.min_radius)]
    struts = shapely.multilinestrings(grid.positions[grid.strut_nodes])
    middles = shapely.centroid(gaps[~shapely.intersects(struts, gaps)])
    mounts = shapely.multilinestrings([mount.ends for mount in site.mounts.values()])
    return shapely.get_coordinates(
        middles[shapely.covers(site.region, middles) & ~shapely.dwithin(mounts, middles, grid.pitch)]
    )
