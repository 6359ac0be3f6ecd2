import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backend_bases import MouseEvent
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import hybrid_core as hc
from hybrid_analysis import plot_criterion, plot_field, plot_fit, plot_history


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def result(dense_problem):
    problem = dense_problem(40, 30)
    return hc.solve(problem.a, problem.data, **problem.keywords)


@pytest.mark.parametrize("orientation", ["map", "section", "image"])
def test_each_cell_is_drawn_at_its_coordinates(orientation, ax):
    grid = hc.Grid((3, 4), (2.0, 1.0), (10.0, -2.0))
    assert plot_field(np.arange(12), grid, ax, orientation=orientation) is ax
    for value, point in enumerate(grid.points):
        place = ax.transData.transform(point[::-1] if orientation == "image" else point)
        assert ax.images[0].get_cursor_data(MouseEvent("", ax.figure.canvas, *place)) == value
    assert ax.yaxis_inverted() == (orientation != "map")


def test_one_and_three_dimensions(ax):
    plot_field([3, 1, 2], hc.Grid(3), ax)
    assert ax.lines[0].get_xydata().tolist() == [[0.5, 3], [1.5, 1], [2.5, 2]]
    cube = np.arange(24.0).reshape(2, 3, 4)
    new = plot_field(cube, hc.Grid(cube.shape), label=r"$\nonsense$")
    new.figure.canvas.draw()
    plt.close(new.figure)
    assert_allclose(new.images[0].get_array(), cube[:, 1].T)
    with pytest.raises(hc.InputError, match="2 entries, but the grid has 3"):
        plot_field([1, 2], hc.Grid(3), ax)


def test_history(result, ax):
    misfit, regularization = (axes.lines[0] for axes in plot_history(result, ax).figure.axes)
    assert_allclose(misfit.get_ydata(), result.history.misfit)
    assert_allclose(regularization.get_ydata(), result.history.regularization)


def test_the_chosen_point_lies_on_the_criterion(result, ax):
    curve, point = (line.get_xydata() for line in plot_criterion(result, ax).lines)
    assert point[0, 0] == result.regularization
    assert point[0, 1] == pytest.approx(np.interp(point[0, 0], *curve.T), rel=0.01)


def test_a_solve_without_steps_or_criterion_says_so():
    first, second = Figure().subplots(2)
    result = hc.solve(np.eye(2), [1.0, 1.0], mean=1.0, rule=0.5)
    assert "no criterion" in plot_criterion(result, first).texts[0].get_text()
    assert "No step" in plot_history(result, second).texts[0].get_text()


def test_fit(ax):
    plot_fit([4.0, 1.0], [1.0, 4.0], ax, label="time", unit="ns")
    assert ax.lines[-1].get_xydata().tolist() == [[1, 3], [4, -3]]
    assert ax.get_legend().get_texts()[0].get_text() == "RMS 3 ns"
