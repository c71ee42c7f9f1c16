"""Every energy term against finite differences, and the solver against a dense one."""

from functools import partial

import numpy as np
import pytest
from scipy import ndimage

from yarntrack.imaging.neighbours import close_pairs
from yarntrack.model.mixture import Mixture
from yarntrack.tracking.paper_method import add_arrangement, add_motion, add_section
from yarntrack.tracking.solver import System, minimise

RNG = np.random.default_rng(0)
CENTRES = np.argwhere(np.ones((3, 3))) * 10.0 + 12 + RNG.uniform(-0.9, 0.9, (9, 2))
PAIRS = close_pairs(CENTRES, 12.5)
IMAGE = ndimage.gaussian_filter(RNG.normal(size=(45, 45)), 2).astype(np.float32)
MODE = RNG.normal(size=(5, 7)).astype(np.float32)


def positive(count):
    roots = RNG.normal(size=(count, 2, 2))
    return roots @ roots.transpose(0, 2, 1) + np.eye(2)


SIDES = np.array([[10.0, 0], [0, 10]])
LATTICE = Mixture(np.full(4, 0.25), np.vstack([SIDES, -SIDES]), np.vstack([positive(2)] * 2))
STEPS = Mixture(np.array([0.6, 0.4]), np.array([[0.5, 0], [-0.5, 0.1]]), positive(2))
TERMS = {
    "section": partial(add_section, image=IMAGE, mode=MODE, exact=True),
    "motion": partial(
        add_motion, previous=CENTRES + RNG.normal(size=(9, 2)), steps=STEPS, weight=0.3
    ),
    "arrangement": partial(add_arrangement, pairs=PAIRS, vectors=LATTICE, weight=0.7),
    "target": partial(
        System.pull,
        yarns=np.array([0, 3, 3, 8]),
        targets=RNG.uniform(10, 30, (4, 2)),
        precisions=positive(4),
    ),
    "pair": partial(
        System.tie,
        pairs=PAIRS,
        vectors=RNG.normal(size=PAIRS.shape),
        precisions=positive(len(PAIRS)),
    ),
}


def assembled(terms, centres):
    system = System(centres)
    for term in terms:
        term(system)
    return system


def dense(system):
    count = len(system.centres)
    hessian = np.zeros((count, 2, count, 2))
    hessian[np.arange(count), :, np.arange(count)] = system.blocks
    for (i, j), coupling in zip(system.pairs, system.couplings, strict=True):
        hessian[i, :, j] -= coupling
        hessian[j, :, i] -= coupling
    return hessian.reshape(2 * count, -1)


@pytest.mark.parametrize("name", TERMS)
def test_derivatives_match_finite_differences(name):
    terms, h = [TERMS[name]], 1e-5
    system = assembled(terms, CENTRES)
    moved = [
        [assembled(terms, CENTRES + sign * h * nudge.reshape(-1, 2)) for sign in (1, -1)]
        for nudge in np.eye(CENTRES.size)
    ]
    gradient = [(ahead.energy - behind.energy) / (2 * h) for ahead, behind in moved]
    hessian = [(ahead.gradient - behind.gradient).ravel() / (2 * h) for ahead, behind in moved]
    assert np.abs(system.gradient).max() > 0.01
    np.testing.assert_allclose(system.gradient.ravel(), gradient, atol=1e-5)
    np.testing.assert_allclose(dense(system), hessian, atol=1e-5)


def test_the_section_term_keeps_the_size_of_its_curvature_but_not_its_sign():
    exact = np.linalg.eigvalsh(assembled([TERMS["section"]], CENTRES).blocks)
    safe = np.linalg.eigvalsh(
        assembled([partial(add_section, image=IMAGE, mode=MODE)], CENTRES).blocks
    )
    assert (exact < 0).any()
    np.testing.assert_allclose(safe, np.sort(np.abs(exact)), atol=1e-9)


def test_the_sparse_solve_matches_a_dense_one():
    system = assembled([TERMS[name] for name in ("motion", "arrangement", "pair")], CENTRES)
    expected = np.linalg.solve(dense(system), -system.gradient.ravel())
    np.testing.assert_allclose(system.solve().ravel(), expected, atol=2e-3 * abs(expected).max())


def test_minimising_finds_a_peak_between_voxels_from_its_flank():
    def blob(shape, centre):
        return np.exp(-((np.indices(shape).T - centre).T ** 2).sum(0) / 12).astype(np.float32)

    term = partial(add_section, image=blob((41, 41), (20.3, 18.6)), mode=blob((9, 9), (4, 4)))
    found = minimise(term, np.array([[23.5, 20.0]]), longest_step=1.5)
    np.testing.assert_allclose(found, [[20.3, 18.6]], atol=0.02)
