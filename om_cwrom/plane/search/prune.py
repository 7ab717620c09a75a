"""Greedy removal of whole chains. It needs nothing but the checks, so it serves any structure."""

import numpy as np

from om_cwrom.plane.search.scoring import Candidate, Judge


def prune(judge: Judge, start: Candidate, strengths: np.ndarray, trials: int) -> Candidate:
    """Drop chains, the idlest first, while the design ranks no worse. At most ``trials`` solves.

    A chain is idle if it stores little strain energy for its mass and the optimizer gave it little
    density. Chains go in batches that double after a success and halve after a failure.
    """
    space, best = judge.space, start
    refused = np.zeros(len(strengths), bool)
    batch, gained = 1, False
    queue = _queue(judge, best, strengths, refused)
    for _ in range(trials):
        if not queue:
            if not gained:
                break
            refused[:], gained = False, False
            queue = _queue(judge, best, strengths, refused)
            continue
        batch = min(batch, len(queue))
        layout = space.trimmed(best.layout.without(np.concatenate(queue[:batch])))
        trial = None if layout is None else judge(layout, enough=best.excess)
        if trial is not None and trial.rank < best.rank:
            best, batch, gained = trial, 2 * batch, True
            queue = _queue(judge, best, strengths, refused)
        elif batch > 1:
            batch //= 2
        else:
            refused[queue.pop(0)] = True
    return best


def _queue(judge: Judge, design: Candidate, strengths: np.ndarray, refused: np.ndarray) -> list[np.ndarray]:
    """The members of each chain that may still go, idlest first."""
    if not design.layout.members.any():  # a load on a support's own joint needs no strut
        return []
    space, analysis = judge.space, judge.analysis(design.layout)
    members, chains = np.flatnonzero(design.layout.members), space.chains(design.layout)
    rows = np.searchsorted(analysis.structure.source, space.instances[members])
    energy = analysis.strain_energies.sum(axis=0)[rows] / analysis.structure.masses[rows]
    activity = np.sqrt(energy.clip(0) / (energy.max() or 1.0)) + 0.05
    use = np.bincount(chains, activity * strengths[members]) / np.bincount(chains)
    closed = np.bincount(chains, (refused | space.solid)[members]) > 0
    grouped = np.split(members[np.argsort(chains, kind="stable")], np.cumsum(np.bincount(chains))[:-1])
    return [grouped[chain] for chain in np.argsort(use, kind="stable") if not closed[chain]]
