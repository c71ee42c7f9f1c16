"""The linker on drawn polylines, in any direction."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from yarntrack.tracking.linker import Piece, chains, path_of, possible_links
from yarntrack.tracking.tracking_tuning import LinkTuning
from yarntrack.yarns import NO_ID

COSTS = LinkTuning(loose=1.0, reach=8, apart=0.03, turn=1.0, heading=4)


def line(first, last, y=0.0, **more):
    z = np.arange(first, last + 1.0)
    return Piece(np.column_stack([z, y + 0 * z, 0 * z]), **more)


def linked(pieces, links=None, onward=None):
    """Each chain's pieces, whichever way it is walked."""
    links = possible_links(pieces, COSTS, onward) if links is None else links
    found = ([end // 2 for end in chain] for chain in chains(pieces, links, COSTS.loose))
    return sorted(min(own, own[::-1]) for own in found)


@pytest.mark.parametrize("seed", range(5))
def test_pieces_are_linked_across_gaps_and_overlaps_whichever_way_they_run(seed):
    rng, turn = np.random.default_rng(seed), Rotation.random(random_state=seed)
    drawn = [line(0, 20), line(25, 40, 0.5), line(37, 60), line(25, 60, 3), line(75, 90)]
    pieces = [Piece(turn.apply(piece.path)[:: rng.choice([1, -1])]) for piece in drawn]
    assert linked(pieces) == [[0, 1, 2], [3], [4]]


def test_the_least_total_cost_wins_over_the_nearest_pair():
    pieces = [line(0, 20, 0), line(0, 20, 1.6), line(22, 40, 0.9), line(22, 40, 2.6)]
    assert linked(pieces) == linked(pieces, onward=np.eye(3)[0]) == [[0, 2], [1, 3]]


def test_ends_that_lie_side_by_side_are_no_hairpin():
    pair = [line(0, 20), line(0, 20, 0.5)]
    assert possible_links(pair, COSTS._replace(turn=0)) == {}


def test_a_ring_is_opened_at_its_dearest_link():
    angles = np.radians([np.arange(0, 115, 2), np.arange(118, 233, 2), np.arange(236, 351, 2)])
    pieces = [Piece(30 * np.column_stack([np.cos(a), np.sin(a), 0 * a])) for a in angles]
    assert len(possible_links(pieces, COSTS)) == 3
    assert linked(pieces) == [[0, 1, 2]]


def test_two_ids_never_share_a_chain_even_through_a_piece_without_one():
    pieces = [line(0, 20, yarn=1), line(22, 40, 0.2), line(42, 60, 0.8, yarn=2)]
    assert linked(pieces) == [[0, 1], [2]]


def test_pieces_of_one_id_are_chained_through_others_or_else_directly():
    ends = [line(0, 20, yarn=1), line(42, 60, yarn=1)]
    assert linked([*ends, line(22, 40)]) == [[0, 2, 1]]
    assert linked([ends[0], line(22, 60, 9, yarn=1), line(22, 60)]) == [[0, 1], [2]]


def test_a_scrap_is_left_out_and_does_not_draw_a_yarn_aside():
    pieces = [line(0, 20), line(22, 24, 0.8), line(26, 40)]
    assert linked(pieces) == [[0, 1, 2]]
    pieces[1] = line(22, 24, 0.8, worth=0.5)
    assert linked(pieces) == [[0, 2], [1]]


def test_a_chain_is_one_path_with_its_bridges():
    paths = [line(0, 3).path, line(6, 9).path[::-1]]
    (chain,) = chains(list(map(Piece, paths)), {(3, 1): 0.0}, 1.0)
    found = path_of(chain, paths, {(3, 1): line(4, 5).path[::-1]})
    np.testing.assert_array_equal(found, line(0, 9).path)


@pytest.mark.parametrize("seed", range(20))
def test_in_any_tangle_every_piece_is_in_one_chain_and_so_is_every_id(seed):
    rng = np.random.default_rng(seed)
    ids = rng.choice([NO_ID, NO_ID, NO_ID, 1, 2, 3], 12).tolist()
    pieces = [line(0, 1, yarn=yarn) for yarn in ids]
    ends = rng.integers(0, 24, (40, 2)).tolist()
    found = linked(pieces, {(a, b): rng.uniform(0, 2) for a, b in ends if a // 2 < b // 2})
    assert sorted(index for chain in found for index in chain) == list(range(12))
    named = [{ids[index] for index in chain} - {NO_ID} for chain in found]
    assert sorted(map(sorted, filter(None, named))) == [[y] for y in sorted(set(ids) - {NO_ID})]


def test_no_pieces_and_one():
    assert linked([]) == []
    assert linked([line(0, 0)]) == [[0]]
