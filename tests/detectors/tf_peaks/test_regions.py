"""Watershed, merging, trimming and features, each against its obvious slow version."""

import heapq
import itertools

import numpy as np
import pytest
from scipy import ndimage

from sleeplake.detectors.tf_peaks import features
from sleeplake.detectors.tf_peaks.trimming import TrimRule, cut_level, trim_regions
from sleeplake.detectors.tf_peaks.watershed import find_basins, merge_basins

EIGHT = np.ones((3, 3), bool)
seeds = pytest.mark.parametrize("seed", range(6))


def landscape(seed, shape=(45, 37)):
    """Odd seeds are masked, as in the second watershed."""
    rng = np.random.default_rng(seed)
    image = np.exp(2 + 3 * ndimage.gaussian_filter(rng.standard_normal(shape), 1))
    if seed % 2:
        image *= ndimage.gaussian_filter(rng.standard_normal(shape), 4) > -0.04
    return image.astype(np.float32)


def neighbours(pixel, shape):
    for step in itertools.product((-1, 0, 1), repeat=2):
        near = pixel[0] + step[0], pixel[1] + step[1]
        if near != pixel and 0 <= near[0] < shape[0] and 0 <= near[1] < shape[1]:
            yield near


def flooded(image):
    maxima = (image == ndimage.maximum_filter(image, 3)) & (image > 0)
    labels = ndimage.label(maxima, EIGHT)[0]
    queue = sorted((-image[pixel], pixel) for pixel in zip(*np.nonzero(maxima), strict=True))
    while queue and queue[0][0] < 0:
        pixel = heapq.heappop(queue)[1]
        for near in neighbours(pixel, image.shape):
            if not labels[near]:
                labels[near] = labels[pixel]
                heapq.heappush(queue, (-image[near], near))
    return labels


def borders_of(image, labels):
    borders = {}
    for pixel in np.ndindex(image.shape):
        for near in neighbours(pixel, image.shape):
            if labels[pixel] != labels[near]:
                values = borders.setdefault(int(labels[pixel]), {}).setdefault(
                    int(labels[near]), []
                )
                values.append(float(min(image[pixel], image[near])))
    return borders


def slowly_merged(image, labels, threshold):
    labels, borders = labels.copy(), borders_of(image, labels)

    def join(keeper, gone):
        labels[labels == gone] = keeper
        for other, values in borders.pop(gone).items():
            del borders[other][gone]
            if other != keeper:
                borders[keeper][other] = borders[other][keeper] = (
                    borders[keeper].get(other, []) + values
                )

    while True:
        floors = {i: min(map(min, own.values()), default=0) for i, own in borders.items()}
        summits = ndimage.maximum(image, labels, np.arange(labels.max() + 1)).tolist()
        weights = [
            ((max(shared) - floors[i]) - (summits[j] - max(shared)), i, j)
            for i, own in borders.items()
            for j, shared in own.items()
            if i and j
        ]
        weight, keeper, gone = max(weights, default=(0, 0, 0))
        if weight <= threshold:
            return labels
        around = set(borders[gone]) - {0, keeper}
        join(keeper, gone)
        for other in around:
            if set(borders[other]) == {keeper}:
                join(keeper, other)


def same_partition(one, other):
    pairs = np.unique(np.column_stack([one.ravel(), other.ravel()]), axis=0)
    return len(pairs) == len(np.unique(one)) == len(np.unique(other))


@seeds
def test_basins_and_borders_are_those_of_a_flood(seed):
    image = landscape(seed)
    basins = find_basins(image)
    assert np.array_equal(basins.labels, flooded(image))
    for label in range(1, len(basins.summits)):
        assert basins.summits[label] == image[basins.labels == label].max()
    found = zip(basins.pairs.tolist(), basins.highest, basins.lowest, strict=True)
    assert {tuple(pair): (high, low) for pair, high, low in found} == {
        (i, j): (max(shared), min(shared))
        for i, own in borders_of(image, basins.labels).items()
        for j, shared in own.items()
        if i < j
    }


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (30, 20)])
def test_a_plateau_is_one_basin_and_no_power_is_none(shape):
    assert (find_basins(np.ones(shape, np.float32)).labels == 1).all()
    assert (find_basins(np.zeros(shape, np.float32)).labels == 0).all()


@seeds
@pytest.mark.parametrize("threshold", [0.0, 3.0])
def test_merging_joins_the_heaviest_pair_first(seed, threshold):
    image = landscape(seed)
    basins = find_basins(image)
    merged = merge_basins(basins, threshold)[basins.labels]
    assert 1 < len(np.unique(merged)) < len(basins.summits) - 1
    assert same_partition(merged, slowly_merged(image, basins.labels, threshold))


@pytest.mark.parametrize(
    "values", [[3], [0, 0], [2, 2, 2], [1, 1, 1, 7], range(1000), [0, 1e-30, 9]]
)
@pytest.mark.parametrize("volume", [0.3, 0.8, 1.0])
def test_the_cut_level_is_where_the_sorted_sum_passes_its_share(values, volume):
    values = np.array(values, np.float32)
    passed = np.cumsum(values, dtype=float) > (1 - volume) * values.sum(dtype=float)
    level = values[np.argmax(passed)]
    shuffled, scratch = np.random.default_rng(0).permutation(values), np.empty((2, 1000), "f4")
    assert cut_level(shuffled, volume, *scratch) == (level, values[-1])


def slowly_trimmed(image, regions, rule):
    def extent(mask):
        return np.ptp(np.argwhere(mask), axis=0) + 1

    for label in np.unique(regions[regions > 0]):
        region = regions == label
        values = np.sort(image[region])
        if (extent(region) <= (rule.columns, rule.rows)).any() or values[-1] <= rule.height:
            continue
        level = values[np.argmax(np.cumsum(values) > (1 - rule.volume) * values.sum())]
        pieces, count = ndimage.label(ndimage.binary_fill_holes(region & (image >= level)), EIGHT)
        shape = pieces == 1 + np.argmax(ndimage.sum(image, pieces, range(1, count + 1)))
        if (extent(shape) >= (rule.columns, rule.rows)).all():
            yield shape


def trimmed(seed, strides=(1, 1)):
    image, rule = landscape(seed, (91, 64)), TrimRule(0.8, 4, 5, 12.0)
    basins = find_basins(image[:: strides[0], :: strides[1]])
    owners = merge_basins(basins, 0.0)
    nearest = [
        np.abs(np.arange(size)[:, None] - np.arange(0, size, stride)).argmin(axis=1)
        for size, stride in zip(image.shape, strides, strict=True)
    ]
    masks = list(slowly_trimmed(image, owners[basins.labels][np.ix_(*nearest)], rule))
    return image, trim_regions(image, basins.labels, owners, strides, rule), masks


@seeds
@pytest.mark.parametrize("strides", [(1, 1), (2, 2), (5, 1)])
def test_trimming_keeps_the_largest_filled_piece_above_the_level(seed, strides):
    image, shapes, masks = trimmed(seed, strides)
    assert len(shapes.offsets) - 1 == len(masks) > 3
    for shape, mask in enumerate(masks):
        drawn = np.zeros(image.shape, bool)
        for column, first, stop in features.runs_of(shapes, shape):
            drawn[column, first:stop] = True
        assert np.array_equal(drawn, mask)


@seeds
def test_features_are_those_of_the_shapes_pixels(seed):
    image, shapes, masks = trimmed(seed)
    for shape, (found, mask) in enumerate(zip(features.measure(image, shapes), masks, strict=True)):
        pixels, values, runs = np.argwhere(mask), image[mask], features.runs_of(shapes, shape)
        assert found.tolist() == pytest.approx(
            (
                *np.average(pixels, axis=0, weights=values),
                *(values.sum(), values.min(), values.max()),
                *pixels.min(axis=0),
                *np.ptp(pixels, axis=0) + 1,
                *(len(pixels), pixels[values.argmax(), 1]),
            ),
            rel=1e-5,
        )
        assert np.array_equal(features.pixel_values(image, runs), values)
        path, boundary = features.outline(runs), mask & ~ndimage.binary_erosion(mask)
        assert np.array_equal(np.unique(path, axis=0), np.argwhere(boundary))
        assert (np.abs(path - np.roll(path, 1, axis=0)).max(axis=1) == 1).all()


def test_a_single_pixel_is_its_own_outline():
    assert features.outline(np.array([[3, 5, 6]], np.int32)).tolist() == [[3, 5]]


@seeds
def test_interiors_are_the_shapes_without_their_outlines(seed):
    image, shapes, masks = trimmed(seed)
    expected = np.any([ndimage.binary_erosion(mask) for mask in masks], axis=0)
    assert np.array_equal(features.interiors(shapes, image.shape), expected)
