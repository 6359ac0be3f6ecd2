"""The priors on rare errors against quadrature, and what each part of the model gains."""

import numpy as np
import pytest
from grounds import GROUNDS, error_of, every_pair, imaged
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm

from hybrid_tomography import Corrections, Layout, invert
from hybrid_tomography._imaging import _spike_and_slab as priors
from hybrid_tomography._imaging._parametrization import Positive
from hybrid_tomography._imaging._starting_models import Layers

IMAGING = "hybrid_tomography._imaging."


@pytest.mark.parametrize("truth", [(0, 0), (0.03, 0), (0.1, 0.05)])
def test_the_gaussian_prior_leads_to_the_mean_under_the_mixture(truth, rng):
    columns = np.c_[np.ones(12), np.linspace(-1.2, -0.8, 12)]
    data = columns @ truth + 0.01 * rng.standard_normal(12)
    wide = np.linalg.inv(columns * 0.1**2 @ columns.T + 0.01**2 * np.eye(12))
    scales = dict.fromkeys(["delay", "anisotropy"], np.ones(1))
    found = priors.by_angle(scales, columns.T @ wide @ columns, columns.T @ wide @ data, 1.0)
    mean, variance, _ = np.hstack(list(found[0].values()))
    gain = np.linalg.solve(columns * variance @ columns.T + 0.01**2 * np.eye(12), columns).T

    nodes = np.linspace(-0.6, 0.6, 601)
    masses = sum(w * norm.pdf(nodes, m, s) * 0.002 for m, s, w, _ in priors._SIGNED[1:])
    masses[300] += priors._SIGNED[0][2]
    values = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), axis=-1).reshape(-1, 2)
    weights = np.outer(masses, masses).ravel()
    weights *= np.exp(-np.sum((data - values @ columns.T) ** 2, axis=1) / 2 / 0.01**2)
    assert_allclose(variance, np.average(values**2, 0, weights), rtol=1e-3)
    expected = np.average(values, 0, weights)
    assert_allclose(mean + variance * (gain @ (data - columns @ mean)), expected, atol=1e-5)


def test_a_station_is_late_with_the_posterior_probability():
    data, usual = np.full(4, 0.018), 0.01**2 * np.eye(4)
    densities = [multivariate_normal.pdf(data, cov=usual + v) for v in (0, priors._LATENESS**2)]
    odds = priors._LATE / (1 - priors._LATE) * densities[1] / densities[0]
    found = priors.by_station(np.zeros(1), np.array([[4e4]]), np.array([data.sum() / 0.01**2]))
    assert_allclose(found[1], odds / (1 + odds))


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_the_scale_of_the_cells_is_positive_and_has_its_derivative(share):
    scale, cells = Positive(3.0, share), np.linspace(-2, 3, 11)
    assert_allclose(scale.cells(scale.slowness(cells)), cells, atol=1e-9)
    slopes = (scale.slowness(cells + 1e-7) - scale.slowness(cells - 1e-7)) / 2e-7
    assert_allclose(scale.rates(cells), slopes, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:The data cannot tell")
def test_the_spread_holds_the_doubt_between_two_corrections(rng):
    ends = every_pair(*([(x, depth) for depth in range(12)] for x in (0, 7)))
    ends = ends[:, np.ptp(ends[..., 1], axis=0) <= 2]
    across, down = (ends[1] - ends[0]).T
    times = np.hypot(across, 0.92 * down) / 2 + 0.003 * rng.standard_normal(down.size)
    section = invert(*ends, times, layout=Layout(cell=1), spread=True)
    assert section.corrections.delay > 0.1  # the usual cause, and here the wrong one
    assert (np.abs(section.slowness - 0.5) < 1.96 * section.std).all()
    told = Corrections(delay=section.corrections.delay)
    sure = invert(*ends, times, layout=Layout(cell=1), spread=True, corrections=told)
    assert section.std.mean() > 3 * sure.std.mean()


def test_noise_that_grows_with_time_is_found(rng):
    ends = every_pair([(x + 0.5, 0) for x in range(0, 30, 5)], [(x, 0) for x in range(30)])
    exact = 2 / 0.2 * np.arcsinh(0.2 * np.abs(ends[1, :, 0] - ends[0, :, 0]) / (2 * 0.6))
    times = exact * (1 + 0.02 * rng.standard_normal(exact.size))
    result = invert(*ends, times, layout=Layout(cell=1), edges=False).result
    assert_allclose(result.noise_scale * result.linearized.noise_std, 0.02 * exact, 0.2, 0.02)


def test_a_sharp_boundary_lies_within_the_spread(rng):
    survey = GROUNDS["bedrock"](rng)
    slowness, std = imaged(survey, spread=True)
    assert np.mean(np.abs(slowness - 1 / survey.velocity) < 1.96 * std) > 0.9
    assert np.median(std * survey.velocity) < 0.3


@pytest.mark.parametrize(
    ("name", "target", "off"),
    [
        ("bodies", "_picks._bends", lambda *_: False),
        ("bodies", "_null_space.ColumnProjection.of", lambda *_: None),
        ("strong bodies", "_variance_components._FAINT", np.inf),
        ("bedrock", "_edges.Layers.fitted", lambda _, times: Layers(times[:1], 0.0, np.inf)),
    ],
)
def test_each_part_lowers_the_error(name, target, off, rng, monkeypatch):
    survey = GROUNDS[name](rng)
    usual = error_of(survey)
    monkeypatch.setattr(IMAGING + target, off)
    assert usual < error_of(survey)


def test_edges_from_a_sharpened_start_leave_a_thinner_ramp(rng, monkeypatch):
    survey = GROUNDS["fast bed"](rng)

    def on_the_ramp():
        slowness = invert(*(x[::2] for x in survey[:3]), edges=True, robust=False).slowness
        return np.sum((slowness > 0.6) & (slowness < 0.9))

    usual = on_the_ramp()
    monkeypatch.setattr(IMAGING + "_edges._sharpened", np.ravel)
    assert usual < on_the_ramp()
