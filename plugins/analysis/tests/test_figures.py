import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import hybrid_core as hc
from hybrid_analysis import plot_kriging, plot_result, plot_section
from hybrid_bayes import Kriging, Posterior
from hybrid_io import SavedResult
from hybrid_tomography import Layout, invert


def images(figure):
    return [image for ax in figure.axes for image in ax.images]


def test_a_section_shows_its_velocity_and_spread_with_units(rng):
    sources = np.array([(0, a) for a in range(6) for _ in range(6)])
    receivers = np.array([(4, b) for _ in range(6) for b in range(6)])
    times = np.linalg.norm(receivers - sources, axis=1) * (2 + (sources + receivers)[:, 1] / 20)
    times += 0.01 * rng.standard_normal(36)
    section = invert(sources, receivers, times, layout=Layout(cell=1), spread=True)
    figure = plot_section(section, length_unit="m", time_unit="ms")
    plt.close(figure)
    velocity, spread, rays = images(figure)
    assert len(rays.axes.collections[0].get_paths()) == 36
    assert_allclose(velocity.get_array().T.ravel(), 1 / section.slowness)
    assert_allclose(spread.get_array().T.ravel(), section.std)
    assert velocity.colorbar.ax.get_ylabel() == "Velocity (m/ms)"
    assert velocity.axes.get_ylabel() == "Depth (m)"
    assert velocity.axes.yaxis_inverted()


def test_kriging_shows_its_prediction_spread_and_places(rng):
    points = rng.uniform(0, 4, (40, 2))
    model = Kriging(points, np.sin(points).sum(axis=1) + 0.05 * rng.standard_normal(40), nu=1.5)
    grid, figure = hc.Grid((10, 10), 0.4), Figure()
    assert plot_kriging(model, figure, grid=grid) is figure
    mean, spread = images(figure)
    found = model.predict(grid.points)
    assert_allclose(mean.get_array().T.ravel(), found.mean)
    assert_allclose(spread.get_array().T.ravel(), found.std)
    assert_allclose(mean.axes.lines[0].get_xydata(), points)


def test_data_without_weight_are_left_out_of_the_fit():
    problem = hc.Problem(np.eye(4), [1, 2, 900, 4], weights=[1, 1, 0, 1])
    figure = plot_result(hc.HybridSolver(rule=1.0).solve(problem), Figure())
    (fit,) = (each for each in figure.axes if each.get_title() == "Fit to the data")
    assert np.abs(fit.get_ylim()).max() < 10


def test_a_fresh_result_is_drawn_on_the_grid_that_is_given(dense_problem):
    case = dense_problem(30, 20)
    result = hc.solve(case.a, case.data, **case.keywords)
    (image,) = images(plot_result(result, Figure(), grid=hc.Grid((4, 5))))
    assert_allclose(image.get_array().T.ravel(), result.solution)
    with pytest.raises(hc.InputError, match="20"):
        plot_result(result, Figure(), grid=hc.Grid(7))
    with pytest.raises(hc.InputError, match="load_result"):
        plot_result("result.npz")


@pytest.mark.parametrize("cells", [hc.Grid((3, 4)), hc.Grid((3, 1, 4)), hc.Grid(12)])
def test_cells_that_the_data_do_not_see_are_pale(cells):
    result = hc.solve(np.eye(12)[:6], np.arange(6.0), rule=0.1)
    fields = {"variance_reduction": Posterior(result).variance_reduction()}
    saved = SavedResult.from_result(result, command="solve", grid=cells, fields=fields)
    ax = plot_result(saved, Figure()).subfigs[0].axes[0]
    if cells.ndim == 1:
        opacity = 1 - ax.collections[0].get_array()[0, :, 3]
    else:
        opacity = ax.images[0].get_alpha().T.ravel()
    assert_allclose(opacity, [1] * 6 + [0.2] * 6)
