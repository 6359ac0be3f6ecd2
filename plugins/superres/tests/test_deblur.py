import numpy as np
import pytest
import scipy.signal
from matplotlib.cbook import get_sample_data
from PIL import Image

import hybrid_core as hc
from hybrid_core.testing import check_forward_model
from hybrid_matern import Matern
from hybrid_superres import Blur, deblur, point_spread

QUICK = {"kernel": lambda nu, length: Matern(0.5, 10.0), "solver": hc.HybridSolver(rule=0.05)}


@pytest.mark.parametrize("size", [(1, 1), (3, 5), (4, 2), (9, 6)])
def test_blur_is_the_valid_convolution_with_the_scaled_function(size, rng):
    psf = rng.random(size)
    model = Blur((7, 11), 5 * psf)
    scene = rng.random(model.grid.shape)
    expected = scipy.signal.convolve2d(scene, psf / psf.sum(), "valid")
    np.testing.assert_allclose(model.apply(scene.ravel()), expected.ravel())
    check_forward_model(model)


@pytest.mark.parametrize(("centre", "place"), [(None, (3, 2)), ((0, 3), (0, 3))])
def test_a_point_of_light_is_seen_as_the_function_about_its_centre(centre, place, rng):
    psf = np.pad(rng.random((3, 3)), [(2, 1), (0, 2)])
    model = Blur((14, 14), psf, centre)
    cell = model.crop(np.arange(model.grid.size))[7, 6]
    picture = model.apply(1.0 * (np.arange(model.grid.size) == cell)).reshape(14, 14)
    seen = picture[7 - place[0] :, 6 - place[1] :][:6, :5]
    np.testing.assert_allclose(seen, psf / psf.sum(), atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "moments"),
    [
        (("gaussian", 2), [[4, 0], [0, 4]]),
        (("disc", 6), [[9, 0], [0, 9]]),
        (("streak", 24, 30), [[12, -12 * 3**0.5], [-12 * 3**0.5, 36]]),
    ],
)
def test_the_named_shapes_have_their_moments(arguments, moments):
    psf = point_spread(*arguments)
    offsets = np.indices(psf.shape).reshape(2, -1) - np.array(psf.shape)[:, None] // 2
    np.testing.assert_allclose(offsets @ psf.ravel(), 0, atol=1e-9)
    np.testing.assert_allclose(offsets * psf.ravel() @ offsets.T, moments, atol=0.2)


def shaken(mode, side, rng):
    """A part of a blurred photograph, its truth, and the path of a shake over ten pixels."""
    with Image.open(get_sample_data("grace_hopper.jpg", asfileobj=False)) as file:
        photograph = np.atleast_3d(np.asarray(file.convert(mode).reduce(2), float))
    t = np.linspace(0, 1, 500)
    psf = np.histogram2d(8 * t**2 - 3, 5 * np.sin(4 * t) - 1, [np.arange(-5.5, 6)] * 2)[0]
    blurred = scipy.signal.fftconvolve(photograph, psf[..., None] / 500, "same", (0, 1))
    part = np.s_[70 : 70 + side, 90 : 90 + side]
    return rng.normal(blurred[part], 1).round(), photograph[part], psf


def gain(made, picture, truth):
    return 10 * np.log10(np.mean((picture - truth) ** 2) / np.mean((made.image - truth) ** 2))


def test_a_shaken_photograph_gains_nine_decibels_with_its_borders(rng, monkeypatch):
    monkeypatch.setattr("hybrid_superres._deblur._FOR_LAMBDA", (72, 1))
    picture, truth, psf = shaken("L", 104, rng)
    made = deblur(picture, psf)
    assert made.keeps_edges
    assert gain(made, picture, truth) > 9


def test_colour_is_kept(rng):
    picture, truth, psf = shaken("RGB", 48, rng)
    assert gain(deblur(picture, psf, **QUICK), picture, truth) > 6


def test_the_answer_is_negative_only_on_request(rng):
    psf, scene = point_spread("disc", 2), 200.0 * (rng.random((36, 36)) < 0.02)
    picture = rng.normal(scipy.signal.convolve2d(scene, psf, "valid"), 1)
    assert deblur(picture, psf, negative=True, **QUICK).image.min() < 0
    assert deblur(picture, psf, **QUICK).result.solution.min() == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"psf": np.zeros((3, 3))}, "sums to 0"),
        ({"psf": np.ones(3)}, "shape"),
        ({"psf": np.ones((9, 9))}, "exchanged"),
        ({"centre": (3, 0)}, "counted from 0"),
        ({"picture": np.ones((8, 8))}, "blank"),
        ({"picture": -np.eye(8)}, "negative"),
        ({"picture": np.ones(8)}, "shape"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(hc.InputError, match=message):
        deblur(**{"picture": np.eye(8), "psf": np.ones((3, 3))} | change)


def test_a_function_on_a_bright_ground_is_doubted(rng):
    with pytest.warns(hc.DataWarning, match="not dark"):
        deblur(rng.random((16, 16)), 0.05 + point_spread("gaussian", 1), **QUICK)


def test_a_faint_ground_is_subtracted_on_request(rng):
    psf = np.pad(point_spread("disc", 2), 5)
    made = deblur(rng.random((16, 16)), psf + 0.1 / psf.size, refine_psf=True, **QUICK)
    np.testing.assert_allclose(made.forward.psf, point_spread("disc", 2), atol=1e-9)


def test_a_function_that_wraps_round_or_lies_aside_is_mentioned(rng):
    picture, psf = rng.random((20, 20)), np.pad(point_spread("streak", 4, 30), 6)
    with pytest.warns(hc.DataWarning, match="wraps round"):
        made = deblur(picture, np.fft.ifftshift(psf), **QUICK)
    np.testing.assert_allclose(made.image, deblur(picture, psf, **QUICK).image)
    with pytest.warns(hc.DataWarning, match="shifted by"):
        deblur(picture, np.roll(psf, 6, 0), **QUICK)


@pytest.mark.parametrize(
    ("true", "given"), [(("streak", 11, 70), "streak:13,62"), (("disc", 3), "disc:3.6")]
)
def test_a_named_shape_is_checked_against_the_picture_and_refined(true, given, rng):
    sharp = shaken("L", 128, rng)[1][..., 0]
    picture = rng.normal(scipy.signal.convolve2d(sharp, point_spread(*true), "valid"), 1)
    quick = QUICK | {"gamma": 1, "edges": False, "negative": True}
    with pytest.warns(hc.ModelWarning, match=f"clearly better: {true[0]}"):
        deblur(picture, given, **quick)
    name = deblur(picture, given, refine_psf=True, **quick).psf_name
    assert [*map(float, name.partition(":")[2].split(","))] == pytest.approx(true[1:], rel=0.04)
    deblur(picture, point_spread(*true), **quick)  # which must not warn


def test_an_array_is_turned_the_right_way(rng):
    sharp, psf = shaken("L", 128, rng)[1][..., 0], point_spread("streak", 12, 20)
    picture = rng.normal(scipy.signal.convolve2d(sharp, psf, "valid"), 1)
    with pytest.warns(hc.ModelWarning, match=r"anticlockwise by (9|10|11) degrees"):
        deblur(picture, point_spread("streak", 12, 10), gamma=1, **QUICK)


def test_a_stack_is_blurred_and_restored_along_three_axes(rng):
    psf = rng.random((3, 2, 3)) ** 4
    model, sharp = Blur((8, 9, 10), psf), np.kron(rng.uniform(0, 99, (2, 2, 3)), np.ones((5, 5, 4)))
    stack = scipy.signal.convolve(sharp, psf / psf.sum(), "valid")
    np.testing.assert_allclose(model.apply(sharp.ravel()), stack.ravel())
    check_forward_model(model)
    truth = model.crop(sharp)
    assert gain(deblur(rng.normal(stack, 0.3), psf, **QUICK), stack, truth) > 10
