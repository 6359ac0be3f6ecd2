"""Known ground, from times that closed forms give, with the errors of field data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hybrid_core as hc
from hybrid_tomography import Corrections, Layout, invert

DEPTHS = np.arange(1.0, 13.0)
SOURCES, RECEIVERS = np.array([[(0, a), (7, b)] for a in DEPTHS for b in DEPTHS]).swapaxes(0, 1)
ACROSS, DOWN = np.abs(RECEIVERS - SOURCES).T
UNIFORM = np.hypot(ACROSS, DOWN) / 2
COARSE = Layout(cell=0.5)


def noisy(times, size=0.01):
    return times + size * np.random.default_rng(0).standard_normal(times.size)


@pytest.mark.filterwarnings("ignore::hybrid_core.ModelWarning")
@pytest.mark.parametrize(
    ("times", "delay", "anisotropy"),
    [(UNIFORM, 0, 0), (UNIFORM + 0.3, 0.3, 0), (np.hypot(ACROSS, 1.1 * DOWN) / 2, 0, 0.1)],
)
def test_an_error_by_angle_is_reported_and_not_drawn(times, delay, anisotropy):
    section = invert(SOURCES, RECEIVERS, noisy(times), layout=COARSE)
    assert_allclose(section.velocity, 2, rtol=0.02)
    found = section.corrections
    assert_allclose([found.delay, found.anisotropy], [delay, anisotropy], rtol=0.1, atol=0.002)
    assert np.abs(found.statics[:, 2:]).max(initial=0) < 0.005  # half the noise
    assert not (section.late_stations or section.bad_picks.size)
    assert_allclose(section.predict(SOURCES, RECEIVERS), times, atol=0.01)


def test_narrow_angles_cannot_tell_a_delay_from_anisotropy():
    near = DOWN <= 3
    with pytest.warns(hc.ModelWarning, match="cannot tell a delay"):
        section = invert(
            SOURCES[near], RECEIVERS[near], noisy(UNIFORM[near] + 0.4, 0.005), layout=COARSE
        )
    assert ("delay", "anisotropy") in section.rivals


def test_corrections_that_were_found_can_be_given():
    times = noisy(UNIFORM * (1 + 0.03 * np.sin(3 * np.arctan2(DOWN, ACROSS)) ** 2))
    times[RECEIVERS[:, 1] == 5] += 0.3
    section = invert(SOURCES, RECEIVERS, times, layout=COARSE, spread=True)
    assert_allclose(section.velocity, 2, rtol=0.02)
    ((role, place, late),) = section.late_stations
    assert (role, place.tolist(), round(late, 1)) == ("receiver", [7, 5], 0.3)
    again = invert(
        SOURCES, RECEIVERS, times, layout=COARSE, corrections=section.corrections, spread=True
    )
    assert_allclose(again.predicted, section.predicted, atol=0.005)
    # What was estimated adds to the spread, and what was given does not.
    assert (section.predict_std((0, 1), (7, 5)) > again.predict_std((0, 1), (7, 5))).all()
    off = Corrections(delay=0, anisotropy=0, angle=0, statics=0)
    assert (
        np.ptp(
            invert(
                SOURCES,
                RECEIVERS,
                times,
                layout=COARSE,
                corrections=off,
                robust=False,
                rays="straight",
                edges=False,
            ).velocity
        )
        > 0.2
    )


def test_a_late_shot_is_found_among_more_rays_than_are_weighed():
    depths = np.linspace(1, 12, 60)
    sources, receivers = np.array([[(0, a), (7, b)] for a in depths for b in depths]).swapaxes(0, 1)
    times = np.linalg.norm(receivers - sources, axis=1) / 2 + 0.2 * (sources[:, 1] == depths[20])
    section = invert(sources, receivers, noisy(times), layout=Layout(cell=1), robust=False)
    assert [(role, place[1]) for role, place, _ in section.late_stations] == [
        ("source", depths[20])
    ]
    assert_allclose(section.velocity, 2, rtol=0.01)


def test_a_refraction_line_on_a_slope_shows_two_layers_and_no_air():
    shots, phones = np.arange(0.0, 33, 8), np.arange(0.75, 32, 1.5)
    along = np.array([(s, g) for s in shots for g in phones]).T
    offsets, dip = np.abs(along[1] - along[0]), 0.1
    times = np.minimum(2 * offsets, offsets / 2 + 6 * np.sqrt(2**2 - 0.5**2))
    ends = along[..., None] * [np.cos(dip), np.sin(dip)]
    section = invert(*ends, noisy(times, 0.2), layout=Layout(upward=True, cell=0.75))
    x, height = section.grid.points.T
    depth, middle = x * np.sin(dip) - height * np.cos(dip), np.abs(x - 16) < 8
    assert (section.kind, section.bent, section.edges) == ("refraction", True, True)
    assert np.isnan(section.velocity[depth < -0.45]).all()
    assert section.velocity[middle & (depth > 0) & (depth < 2)].mean() == pytest.approx(0.5, 0.05)
    # Head waves hardly enter the lower layer, so rounding alone moves this by several per cent.
    assert section.velocity[middle & (depth > 4) & (depth < 5)].mean() == pytest.approx(2, 0.1)


def test_a_smooth_gradient_is_not_given_edges():
    along = np.array([(s, g) for s in range(0, 33, 8) for g in np.arange(0.75, 32, 1.5)]).T
    times = 2 / 0.2 * np.arcsinh(0.2 * np.abs(along[1] - along[0]) / (2 * 0.6))
    section = invert(*(along[..., None] * [1, 0]), noisy(times, 0.05), layout=Layout(cell=0.75))
    x, depth = section.grid.points.T
    seen = (np.abs(x - 16) < 8) & (depth > 0) & (depth < 7)
    assert not section.edges
    assert_allclose(section.velocity[seen], 0.6 + 0.2 * depth[seen], rtol=0.05)


def test_great_circles_across_the_date_line(rng):
    places = np.column_stack(
        [(rng.uniform(165, 200, 14) + 180) % 360 - 180, rng.uniform(50, 70, 14)]
    )
    a, b = (places[i] for i in np.triu_indices(14, 1))
    (east, north), (_, other) = np.radians([a - b * [1, 0], b]).transpose(0, 2, 1)
    km = 6371 * np.arccos(
        np.sin(north) * np.sin(other) + np.cos(north) * np.cos(other) * np.cos(east)
    )
    section = invert(a, b, noisy(km / 3, 0.2), layout=Layout(geographic=True))
    assert_allclose(section.velocity, 3, rtol=0.005)
    assert section.coverage.sum() == pytest.approx(km.sum())
    assert np.ptp(section.grid.bounds[0]) < 40


def test_differences_of_either_sign_are_placed():
    points = SOURCES + np.linspace(0.005, 0.995, 100)[:, None, None] * (RECEIVERS - SOURCES)

    def change(p):
        return sum(
            a * np.exp(-((p - [3.5, z]) ** 2).sum(-1) / 2) for a, z in [(0.03, 4), (-0.03, 9)]
        )

    times = noisy(change(points).mean(axis=0) * 2 * UNIFORM, 0.002)
    section = invert(SOURCES, RECEIVERS, times, layout=COARSE, differences=True)
    assert_allclose(section.slowness, change(section.grid.points), atol=0.008)
    assert np.isnan(section.velocity).all()


@pytest.mark.filterwarnings("ignore::hybrid_core.RegularizationWarning")
def test_another_rule_still_finds_a_body():
    points = SOURCES + np.linspace(0.005, 0.995, 100)[:, None, None] * (RECEIVERS - SOURCES)
    slower = 1 + 0.1 * np.exp(-((points - [3.5, 6.5]) ** 2).sum(-1) / 4).mean(axis=0)
    solver = hc.HybridSolver(rule="gcv")
    section = invert(SOURCES, RECEIVERS, noisy(UNIFORM * slower), layout=COARSE, solver=solver)
    assert section.velocity.min() == pytest.approx(2 / 1.1, rel=0.03)


def test_the_callback_ends_every_pass():
    steps = []
    with pytest.warns(hc.ConvergenceWarning):
        section = invert(SOURCES, RECEIVERS, noisy(UNIFORM), callback=lambda s: not steps.append(s))
    assert (section.result.stop_code, len(steps)) == ("callback", 1)
