"""Slices along any axis equal NumPy's, however the voxels are stored."""

import tracemalloc
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import dask.array
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from yarntrack.io.scans import Scan, scratch, stacks
from yarntrack.io.scans.volumes import Chunked, Volume, from_planes

side = st.integers(5, 20)


@st.composite
def ranges(draw, size):
    start = draw(st.integers(0, size - 2))
    return start, draw(st.integers(start + 2, size))


@given(
    shape=st.tuples(side, side, st.integers(5, 150)),
    dtype=st.sampled_from(["u1", "<u2", ">u2", ">f4", "f8"]),
    storage=st.sampled_from(["C", "F", "chunks", "larger than memory", "no room for two"]),
    chunks=st.tuples(st.integers(1, 9), st.integers(3, 9), st.integers(20, 60)),
    budget=st.sampled_from([500, 10**4, 10**7]),
    axis=st.integers(0, 2),
    data=st.data(),
)
def test_any_slice_of_any_region(shape, dtype, storage, chunks, budget, axis, data):
    values = np.random.default_rng(0).integers(0, 250, shape).astype(dtype)
    region = [data.draw(ranges(size)) for size in shape]
    voxels = np.asfortranarray(values) if storage == "F" else values
    if storage == "chunks":
        voxels = Chunked(shape, values.dtype, chunks, values.__getitem__)
    expected = np.moveaxis(values[tuple(slice(*pair) for pair in region)], axis, 0)
    memory = {"larger than memory": 0, "no room for two": values.nbytes}.get(storage, 1e9)
    with (
        mock.patch.multiple(
            stacks, BRICK_BYTES=budget, BAND_BYTES=budget, _fits_memory=lambda size: size <= memory
        ),
        mock.patch.object(scratch, "IN_MEMORY", budget),
    ):
        stack = Scan(Volume(voxels)).along(axis, region)
        assert stack.shape == expected.shape
        for z in data.draw(st.permutations(range(len(expected)))):
            image = stack[z]
            assert np.array_equal(image, expected[z])
            assert image.flags.c_contiguous and image.dtype.isnative and not image.flags.writeable


@pytest.fixture
def counted(monkeypatch):
    """A compressed scan too large for the caches, and how often each page was decoded."""
    monkeypatch.setattr(stacks, "RECENT_BYTES", 0)
    monkeypatch.setattr(stacks, "BRICK_BYTES", 2**19)
    monkeypatch.setattr(scratch, "IN_MEMORY", 0)
    values = np.random.default_rng(0).integers(0, 250, (60, 300, 400), dtype=np.uint8)
    decoded = Counter()

    def page(z):
        decoded[z] += 1
        return values[z]

    scan = Scan(Volume(from_planes(values.shape, values.dtype, page, compressed=True)))
    return scan, values, decoded


@pytest.mark.parametrize("axis", range(3))
def test_a_compressed_scan_is_decoded_once_and_never_held_whole(axis, counted):
    scan, values, decoded = counted
    stack = scan.along(axis)
    tracemalloc.start()
    try:
        for z in range(0, len(stack), 7):
            stack[z]
        assert tracemalloc.get_traced_memory()[1] < values.nbytes / 2
    finally:
        tracemalloc.stop()
    for z in (*range(len(stack)), *range(len(stack))[::-1]):
        assert stack[z][5, 9] == np.moveaxis(values, axis, 0)[z, 5, 9]
    # The search for padding reads a slice of its own.
    assert sum(decoded.values()) <= len(values) + 1


def test_without_room_to_unpack_only_the_stored_axis_works(counted, monkeypatch, refusal):
    scan, values, _ = counted
    monkeypatch.setattr(scratch, "has_room", lambda size: False)
    assert np.array_equal(scan.along(0, ":,3:,:9")[7], values[7, 3:, :9])
    assert "TMPDIR" in refusal(scan.along(2).__getitem__, 7)


@pytest.mark.parametrize("axis", range(3))
def test_threads_may_share_a_stack(axis, counted, monkeypatch):
    compressed, values, _ = counted
    monkeypatch.setattr(stacks, "BAND_BYTES", 2**19)
    for scan in (compressed, Scan.of(values)):
        order = np.random.default_rng(0).permutation(values.shape[axis])
        with ThreadPoolExecutor(4) as pool:
            images = list(pool.map(scan.along(axis).__getitem__, order))
        assert np.array_equal(images, np.moveaxis(values, axis, 0)[order])


@pytest.mark.parametrize(
    "key",
    [3, -1, np.s_[2:9:3, 4], np.s_[..., 5], np.s_[:, 4:5, ::2], np.s_[35, :, 2], np.s_[1, 2, 3]],
)
def test_the_viewers_array_is_indexed_like_numpy(key, voxels):
    values = np.concatenate([voxels] * 4)
    scan = Scan.of(dask.array.from_array(values, chunks=8), voxel_size=3)
    assert np.array_equal(scan.array[key], values[key])
    assert Scan.of(scan.array).voxel_size == (3, 3, 3)
