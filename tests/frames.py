"""Frames that the tests share."""

from dataclasses import replace

import numpy as np
import openmdao.api as om
import pytest
import shapely

import om_cwrom as cw
from monolithic import Monolithic
from om_cwrom.plane.sizing.frames.site import Limits, Site


def frame_of(ground, axes, width=0.005, **limits):
    """Members along these pairs of points, and a stub from each port that has its joint among them."""
    site = Site(ground, np.ones(len(ground)), Limits.of(ground, *(limits.get(name) for name in Limits._fields)))
    nodes, members = np.unique(np.reshape(axes, (-1, 2)).round(9), axis=0, return_inverse=True)
    ports, roots = np.nonzero(np.linalg.norm(site.port_joints[site.ports, None] - nodes, axis=2) < 1e-9)
    members = np.r_[members.reshape(-1, 2), np.c_[len(nodes) + np.arange(len(ports)), roots]]
    numbers = np.r_[np.full(len(nodes), -1), site.ports[ports]]
    nodes = np.r_[nodes, site.port_centres[site.ports[ports]]]
    return cw.Frame(site, nodes, members, np.full(len(members), width), numbers, np.ones((len(members), 2)))


def shaken(frame, seed):
    """With uneven widths and flares, and its inner nodes moved a little."""
    random, inner = np.random.default_rng(seed), np.setdiff1d(frame.free, frame.members[frame.is_stub])
    nodes = frame.nodes.copy()
    nodes[inner] += random.uniform(-0.015, 0.015, (len(inner), 2))
    widths = frame.site.limits.min_width * np.exp(random.uniform(0, 1.5, len(frame.widths)))
    return replace(frame, nodes=nodes, widths=widths, flares=random.uniform(1, 1.8, frame.flares.shape))


def sizing_problem(frame, driver=None, plugins=(), upper=1.0, lower=2e-3):
    """As in the manual, and not yet set up."""
    problem = om.Problem(cw.SizingGroup(frame=frame, plugins=plugins), driver=driver)
    problem.model.add_design_var("width", lower=lower, ref=1e-2)
    problem.model.add_design_var("position")
    problem.model.add_objective("mass")
    problem.model.add_constraint("stress_usage", upper=upper)
    return problem


def shape_of(structure):
    """The area that its mesh covers."""
    return shapely.union_all(structure.outlines)


def confirm(design, share=1.0):
    """Assert that it is verified, and that a solve of its whole mesh at once agrees. Returns that model."""
    assert design.status == "verified", design.failures
    whole = Monolithic(design.structure)
    peak = max(whole.peaks(whole.solve(case)).max() for case in range(len(design.structure.cases)))
    # A rim is a polygon, on which the reference does not scale its pressure to the exact force.
    assert peak == pytest.approx(design.analysis.peak.stress, rel=3e-3 if design.structure.rims.any() else 1e-5)
    assert design.max_stress == max(design.analysis.peak.stress, design.refined_max_stress)
    assert max(peak, design.max_stress) <= share * design.structure.material.stress_limit
    return whole
