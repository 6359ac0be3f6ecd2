"""Any mix of stations is one kind of survey, and the answer does not hang on how it is written."""

import numpy as np
import pytest
from grounds import GROUNDS, every_pair
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hybrid_core as hc
from hybrid_rays import depths_below
from hybrid_tomography import Layout, invert
from hybrid_tomography._geometry._surface import surface_of

PHONES = np.c_[np.arange(0.0, 31, 2), np.zeros(16)]
SHOTS = np.c_[np.arange(-1.0, 32, 8), np.zeros(5)]
WELL = np.c_[np.full(4, 15.0), np.arange(2.0, 9, 2)]


def velocity(depth):
    return 0.5 + 0.15 * depth


def through_gradient(ends):
    """The times along arcs of circles, with 0.5% of noise."""
    squares = np.sum((ends[0] - ends[1]) ** 2, axis=1)
    times = np.arccosh(1 + 0.15**2 * squares / (2 * velocity(ends[..., -1]).prod(axis=0))) / 0.15
    return times * (1 + 0.005 * np.random.default_rng(0).standard_normal(times.size))


@pytest.mark.parametrize(
    ("shots", "phones"),
    [
        (np.add(SHOTS, [0, 1.5]), PHONES),
        (SHOTS, [*PHONES, *WELL]),
        (np.add(PHONES, [0.5, 0]), np.add(WELL, [0, 0.5])),
    ],
    ids=["shots in holes", "a line and a well", "a well alone"],
)
def test_a_gradient_is_found_from_any_layout(shots, phones):
    ends = every_pair(shots, phones)
    section = invert(*ends, through_gradient(ends), layout=Layout(cell=1))
    depth, seen = section.grid.points[:, 1], section.coverage > 0
    assert_allclose(section.velocity[seen & (depth > 0)], velocity(depth[seen & (depth > 0)]), 0.04)
    assert (np.isnan(section.velocity) == (depth < 0)).all()


def test_shots_in_holes_under_an_area():
    phones = np.mgrid[0:21:5, 0:21:5, 0:1].reshape(3, -1).T
    ends = every_pair(
        [(2, 2, 1.5), (18, 3, 1.5), (9, 11, 1.5), (3, 17, 1.5), (17, 18, 1.5)], phones
    )
    section = invert(*ends, through_gradient(ends), layout=Layout(cell=(2.5, 2.5, 1)))
    depth = section.grid.points[:, 2]
    seen = (section.coverage > 1) & (depth > 0)
    assert (section.kind, depth[seen].max() > 6) == ("refraction", True)
    assert_allclose(section.velocity[seen], velocity(depth[seen]), rtol=0.05)


@given(st.floats(-1.5, 1.5), st.floats(0.5, 3), st.sampled_from([1, -1]))
def test_the_surface_follows_a_bank_and_passes_over_holes(slope, depth, sign):
    def placed(x, below=0.0):
        return np.c_[x, sign * (slope * np.clip(x, 10, 22) + below)]

    phones, shots = placed(PHONES[:, 0]), placed(np.array([-1.0, 5, 27, 31]), depth)
    surface = surface_of(every_pair(shots, phones), upward=sign < 0)
    assert_allclose(depths_below(surface, phones, sign < 0), 0, atol=0.3 * abs(slope) + 1e-9)
    assert_allclose(depths_below(surface, shots, sign < 0), depth, atol=1e-9)


@pytest.mark.parametrize("lean", [0, 0.3, -0.3])
def test_wells_alone_give_no_surface(lean):
    depths = np.arange(1.0, 11)
    wells = np.c_[lean * depths, depths], np.c_[10 - lean * depths, depths + 2]
    assert surface_of(every_pair(*wells), upward=False) is None


def test_heights_that_pass_for_depths_are_warned_of(rng):
    sources, receivers, times = (x[::3] for x in GROUNDS["gradient, bank"](rng)[:3])
    quick = {"layout": Layout(cell=1), "edges": False, "robust": False}
    invert(sources, receivers, times, **quick)  # which does not warn
    with pytest.warns(hc.ModelWarning) as caught:
        invert([0, 200] + sources * [1, -1], [0, 200] + receivers * [1, -1], times, **quick)
    assert any("give --vertical elevation" in str(each.message) for each in caught)


def over_fast_rock():
    """Wells in a velocity of 1, which end 1 m above a velocity of 3."""
    ends = every_pair(*([(x, depth) for depth in range(1, 11)] for x in (0, 8)))
    head = 8 / 3 + (22 - ends[..., 1].sum(axis=0)) * np.sqrt(1 - 1 / 9)
    times = np.minimum(np.linalg.norm(ends[0] - ends[1], axis=1), head)
    return *ends, times + 0.03 * np.random.default_rng(0).standard_normal(times.size)


@pytest.mark.filterwarnings("ignore:The data cannot tell")
def test_the_grid_grows_toward_fast_rock():
    section = invert(*over_fast_rock(), layout=Layout(cell=0.5), robust=False)
    depth = section.grid.points[:, 1]
    assert section.coverage[depth > 11].sum() > 0
    assert np.sqrt(np.mean((section.velocity[depth < 9.5] - 1) ** 2)) < 0.03


def test_rays_that_press_on_a_given_edge_are_warned_of():
    layout = Layout(cell=0.5, extent=(None, None, None, 10.25))
    with pytest.warns(hc.ModelWarning) as caught:
        invert(*over_fast_rock(), layout=layout, robust=False, edges=False)
    assert any("press on the edge of the grid at depth 10.25" in str(x.message) for x in caught)


@pytest.mark.filterwarnings("ignore::hybrid_core.HybridWarning")
@pytest.mark.parametrize("name", ["bodies, delay", "bedrock"])
def test_the_order_the_direction_and_the_unit_change_nothing(name, rng):
    sources, receivers, times = (x[::3] for x in GROUNDS[name](rng)[:3])
    order, feet = rng.permutation(times.size), 1 / 0.3048
    first = invert(sources, receivers, times)
    other = invert(*((feet * x[order]).round(4) for x in (receivers, sources)), times[order])
    assert_allclose(other.grid.points, feet * first.grid.points, atol=1e-3)
    assert_allclose(other.velocity, feet * first.velocity, rtol=1e-3)
