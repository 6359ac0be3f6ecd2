"""Unknowns beside the field."""

import numpy as np
import pytest

import hybrid_core as hc
from hybrid_bayes import Points, infer
from hybrid_matern import Matern
from hybrid_rays import ParallelBeam

GRID, VIEWS, DETECTORS = hc.Grid((24, 24)), 30, 32


def scan(rng, offset=0.0):
    """The exact chords of two smooth balls, and their image."""
    angles = np.radians(np.arange(VIEWS) * 180 / VIEWS)[:, None]
    t, (down, right) = np.arange(DETECTORS) - (DETECTORS - 1) / 2 - offset, (GRID.points - 12).T
    data, truth = rng.normal(0, 0.01, (VIEWS, DETECTORS)), 0.0
    for x, y, width in (3, -2, 2.5), (-4, 4, 1.5):
        away = t - x * np.cos(angles) - y * np.sin(angles)
        data += 0.2 * width * np.sqrt(2 * np.pi) * np.exp(-0.5 * (away / width) ** 2)
        truth += 0.2 * np.exp(-0.5 * ((right - x) ** 2 + (down + y) ** 2) / width**2)
    return data, truth


def miss(found, truth):
    return np.linalg.norm(found.result.solution - truth) / np.linalg.norm(truth)


def test_an_added_term_is_generalized_least_squares(rng):
    grid, kernel = hc.Grid(30), Matern(1.5, 5.0)
    model, column = Points(grid, rng.uniform(0.5, 29.5, 60)), rng.integers(0, 2, 60) * 1.0
    a, q = model.apply_block(np.eye(30)), kernel(grid.points, grid.points)
    data = rng.normal(a @ np.sin(np.arange(30) / 4) + 2 * column, 0.1)
    found = infer(
        model,
        data,
        grid,
        kernel=lambda nu, length: kernel,
        mean=0.0,
        solver=hc.HybridSolver(rule=0.1),
        beside={"delay": hc.Nuisance(column)},
    )
    inverse = np.linalg.inv(a @ q @ a.T + 0.01 * np.eye(60))
    delay = column @ inverse @ data / (column @ inverse @ column)
    field = q @ a.T @ inverse @ (data - delay * column)
    assert found.beside["delay"].value == pytest.approx(delay, abs=1e-3)
    np.testing.assert_allclose(found.result.solution, field, atol=2e-3)
    np.testing.assert_allclose(found.predicted, a @ field + delay * column, atol=2e-3)


def test_the_axis_the_air_and_the_gains_of_a_scan_are_found(rng):
    (data, truth), gains = scan(rng, offset=-1.3), rng.normal(0, 0.03, DETECTORS)
    with pytest.warns(hc.DataWarning, match="rings"):
        found = infer(ParallelBeam(GRID, VIEWS, DETECTORS), data + 0.2 + gains, GRID)
    assert found.beside["offset"].value == pytest.approx(-1.3, abs=0.1)
    assert found.beside["air"].value == pytest.approx(0.2, abs=0.03)
    assert np.corrcoef(found.beside["gains"].value, gains)[0, 1] > 0.8
    assert miss(found, truth) < 0.1


def test_a_faultless_scan_keeps_its_model_and_a_given_value_is_kept(rng):
    data, truth = scan(rng)
    found = infer(ParallelBeam(GRID, VIEWS, DETECTORS), data, GRID)
    assert not any(each.value.any() for each in found.beside.values())
    held = infer(
        ParallelBeam(GRID, VIEWS, DETECTORS, offset=0.0),
        data + 0.1,
        GRID,
        beside={"air": 0.1, "gains": 0},
    )
    assert (list(held.beside), held.beside["air"].value) == (["air", "gains"], 0.1)
    assert miss(held, truth) == pytest.approx(miss(found, truth), rel=0.1)


def test_a_given_lambda_keeps_the_model_as_it_is(rng):
    data, model = scan(rng, 1.0)[0], ParallelBeam(GRID, VIEWS, DETECTORS)
    assert not infer(
        model, data, GRID, solver=hc.HybridSolver(rule=1.0), find_outliers=False
    ).beside


def test_transmissions_and_unknown_names_are_mentioned(rng):
    data, model = scan(rng)[0], ParallelBeam(GRID, VIEWS, DETECTORS)
    with pytest.warns(hc.DataWarning, match="logarithm"):
        model.check_data(np.exp(-data).ravel())
    with pytest.raises(hc.InputError, match="offset, air, gains"):
        infer(model, data, GRID, beside={"axis": 1.0})
