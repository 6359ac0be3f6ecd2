"""Readings along lines, down holes and at stations, against dense algebra and known fields."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hybrid_core as hc
from hybrid_bayes import Kriging
from hybrid_bayes._kriging._groups import Groups
from hybrid_matern import Matern

KERNEL = Matern(1.5, 0.3)


def on_lines(rng, count=7, each=35):
    """Wavy lines, with their readings at the same x, and the number of each reading's line."""
    line, along = np.indices((count, each)).reshape(2, -1)
    x = along / (each - 1)
    return np.c_[
        x, line / (count - 1) + 0.01 * np.sin(6 * x + rng.uniform(0, 6, count)[line])
    ], line


def at_stations(rng, count=12, each=8):
    station, day = np.indices((count, each)).reshape(2, -1)
    return np.c_[rng.random((count, 2))[station], day], station


def read(points, numbers, rng):
    """A field at `points`, and readings of its first rows with an offset for each group."""
    field = np.linalg.cholesky(KERNEL(points, points) + 1e-9 * np.eye(len(points)))
    field = field @ rng.standard_normal(len(points))
    errors = 0.6 * rng.standard_normal(numbers.max() + 1)[numbers]
    return field, field[: len(numbers)] + errors + 0.03 * rng.standard_normal(len(numbers))


def down_holes(rng):
    points, hole = at_stations(rng, each=12)
    return points * [200, 200, 1] + points[:, 2:] * rng.normal(0, 0.2, (12, 3))[hole] * [
        1,
        1,
        0,
    ], hole


@pytest.mark.parametrize("layout", [on_lines, at_stations, down_holes])
def test_groups_are_found_in_any_order_and_direction(layout, rng):
    points, numbers = layout(rng)
    points[:, :2] = (
        points[:, :2] @ [[0.8, 0.6], [-0.6, 0.8]] if layout is down_holes else points[:, :2]
    )
    order = rng.permutation(len(points))
    found = Groups.found(points[order]).numbers
    assert len(np.unique([found, numbers[order]], axis=1).T) == found.max() + 1 == numbers.max() + 1


@pytest.mark.parametrize("dimensions", [2, 3])
def test_scattered_rounded_and_gridded_places_have_none(dimensions, rng):
    scattered = rng.random((900, dimensions))
    for points in scattered, scattered.round(2), hc.Grid([8] * dimensions).points:
        assert Groups.found(points) is None


@pytest.mark.parametrize("covariance", ["dense", "hmatrix"])
def test_offsets_and_their_validation_are_those_of_dense_algebra(covariance, rng):
    points, line = on_lines(rng, 4, 10)
    values, targets, names = read(points, line, rng)[1], rng.random((3, 2)), np.array(list("abcd"))
    model = Kriging(
        points, values, kernel=KERNEL, trend="constant", covariance=covariance, groups=names[line]
    )
    offset, same = model.offset_level**2, line[:, None] == line
    # A vast variance stands in for the unknown mean.
    matrix = model.kernel(points, points) + offset * same + model.noise_level**2 * np.eye(40) + 1e6
    cross = model.kernel(targets, points) + 1e6
    assert_allclose(model.predict(targets).mean, cross @ np.linalg.solve(matrix, values), atol=1e-4)
    cross += offset * (np.array([[0], [2], [-1]]) == line)
    found = model.predict(targets, with_noise=True, groups=["a", "c", "new"])
    assert_allclose(found.mean, cross @ np.linalg.solve(matrix, values), atol=1e-4)
    level = 0.0
    if covariance != "dense":  # the iterative solver takes the mean as known here
        level, matrix = 1e6 * np.linalg.solve(matrix, values).sum(), matrix - 1e6
    expected = [
        level + matrix[i, ~own] @ np.linalg.solve(matrix[~own][:, ~own], values[~own] - level)
        for i, own in enumerate(same)
    ]
    assert_allclose(model.cross_validate().predicted.mean, expected, atol=1e-4)


def test_the_error_between_lines_is_foretold_and_covered(rng):
    points, line = on_lines(rng)
    targets = rng.random((200, 2))
    field, values = read(np.vstack([points, targets]), line, rng)
    found = {}
    for groups in "auto", "none":
        model = Kriging(points, values, groups=groups)
        predicted = model.predict(targets)
        errors = predicted.mean - field[-200:]
        found[groups] = np.sqrt(np.mean(errors**2)), model.cross_validate().map_rms
    assert found["auto"][0] < found["none"][0]
    assert 0.5 < found["auto"][1] / np.hypot(found["auto"][0], 0.6) < 2
    assert found["none"][1] < 0.5 * found["none"][0]


@pytest.mark.parametrize("layout", [on_lines, at_stations])
def test_a_new_reading_in_a_known_group_has_its_offset(layout, rng):
    points, numbers = layout(rng)
    points[:, 2:] *= 0.03
    values, held = read(points, numbers, rng)[1], np.arange(len(points)) % 11 == 5
    found = Kriging(points[~held], values[~held]).predict(points[held], with_noise=True)
    assert np.median(np.abs(found.mean - values[held])) < 0.1


@pytest.mark.parametrize("groups", ["lines", [1, 2], np.zeros(30), np.arange(30)])
def test_unusable_groups_are_refused(groups, rng):
    with pytest.raises(hc.InputError, match="groups"):
        Kriging(rng.random((30, 2)), rng.random(30), groups=groups)
