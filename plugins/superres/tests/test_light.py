"""Gamma, clipping, gaps and counts, in both commands."""

import numpy as np
import pytest
import scipy.ndimage as ndi
import scipy.signal
from filming import FINE, QUICK, gain, scene, shoot, view
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.cbook import get_sample_data
from PIL import Image

import hybrid_core as hc
from hybrid_matern import Matern
from hybrid_superres import Camera, Light, deblur, point_spread, superresolve
from hybrid_superres._models._light import decoded, encoded

KERNEL = {"kernel": lambda nu, length: Matern(0.5, 10.0)}
FIXED = KERNEL | {"solver": hc.HybridSolver(rule=0.05)}
STREAK = point_spread("streak", 9, 25)


def to_light(values):
    x = values / 255
    return np.where(x < 0.04045, x / 12.92, ((x + 0.055) / 1.055) ** 2.4)


def to_values(light):
    return 255 * np.where(light < 0.0031308, 12.92 * light, 1.055 * abs(light) ** (1 / 2.4) - 0.055)


def blurred(image, psf=STREAK):
    return scipy.signal.fftconvolve(image, psf, "same")[8:-8, 8:-8]


def error(made, sharp):
    return np.sqrt(np.mean((made.image - sharp[8:-8, 8:-8]) ** 2))


def blocks(rng, low=15, high=240):
    return np.kron(rng.uniform(low, high, (10, 10)), np.ones((8, 8)))


@given(st.sampled_from([1.0, 2.2, 0.5, "srgb"]), st.floats(-20, 300))
def test_encoding_undoes_decoding(gamma, value):
    light = Light(gamma=gamma, white=255.0)
    assert encoded(decoded(np.array(value), light), light) == pytest.approx(value, abs=1e-3)


def test_middle_grey_of_srgb_is_a_fifth_of_white():
    assert decoded(np.array(0.5), Light(gamma="srgb")) == pytest.approx(0.21404, abs=1e-5)


def test_the_curve_of_srgb_is_found_only_where_it_is(rng):
    sharp = blocks(rng)
    curved, linear = (
        rng.normal(x, 1) for x in (to_values(blurred(to_light(sharp))), blurred(sharp))
    )
    found, plain = (deblur(curved, STREAK, gamma=each, **FIXED) for each in (None, 1))
    assert (found.light.gamma, deblur(linear, STREAK, **FIXED).light.gamma) == ("srgb", 1)
    assert error(found, sharp) < error(plain, sharp) / 2


def test_clipped_lamps_do_not_ring(rng, monkeypatch):
    with Image.open(get_sample_data("grace_hopper.jpg", asfileobj=False)) as file:
        sharp = 0.6 * np.asarray(file.convert("L").reduce(2), float)[80:160, 90:170]
    sharp[20:23, 30:33] = sharp[52:55, 45:48] = 3000
    picture = rng.normal(blurred(sharp), 1).round().clip(0, 255)

    def miss():
        made = deblur(picture, STREAK, gamma=1, **FIXED)
        return np.std(made.image.clip(0, 255) - sharp[8:-8, 8:-8].clip(0, 255))

    modelled = miss()
    monkeypatch.setattr("hybrid_superres._deblurring._picture._LAMP", 1.0)
    as_any_jump = miss()
    monkeypatch.setattr("hybrid_superres._models._light._NEAR_WHITE", 0.0)
    assert modelled < as_any_jump < miss()


@pytest.mark.filterwarnings("ignore::hybrid_core.ConvergenceWarning")
def test_lambda_has_a_floor_only_beside_clipped_pixels(rng):
    class Reckless(hc.ParameterRule):
        def choose(self, subproblem, state):
            return hc.Choice(1e-3, settled=True)

    picture = rng.normal(blurred(blocks(rng)), 2)
    settings = KERNEL | {
        "solver": hc.HybridSolver(rule=Reckless(), max_iterations=5),
        "gamma": 1,
        "edges": False,
        "negative": True,
    }
    free, clipped = (deblur(x, STREAK, **settings).result for x in (picture, picture.clip(0, 200)))
    assert free.regularization == 1e-3 < clipped.regularization / 10


def test_a_clipped_sky_stays_white_and_one_clipped_channel_keeps_the_others(rng):
    sharp = np.dstack([blocks(rng, high=200) for _ in range(3)])[:48, :48]
    sharp[:26, :, 0] = 400
    picture = rng.normal(np.dstack([blurred(x) for x in sharp.T.mT]), 1).clip(0, 255)
    image = deblur(picture, STREAK, **FIXED).image
    assert image[:14, :, 0].min() > 245
    alone = deblur(picture[..., 1], STREAK, **FIXED)
    assert np.std(image[..., 1] - sharp[8:-8, 8:-8, 1]) < 1.1 * error(alone, sharp[..., 1])


def test_missing_pixels_have_no_say_in_a_picture(rng):
    sharp = blocks(rng)[:48, :48]
    picture, gaps = rng.normal(blurred(sharp), 1), rng.random((32, 32)) < 0.1
    whole = deblur(picture, STREAK, **FIXED)
    made = deblur(np.ma.array(np.where(gaps, 1e4, picture), mask=gaps), STREAK, **FIXED)
    assert made.light.missing == gaps.sum()
    assert error(made, sharp) < 1.5 * error(whole, sharp)
    with pytest.raises(hc.InputError, match="Every pixel is missing"):
        deblur(picture * np.nan, STREAK)


def test_counts_on_an_offset_are_found_out(rng):
    psf = point_spread("gaussian", 1.5)
    sharp = 3 + ndi.gaussian_filter(3e3 * (rng.random((80, 80)) < 0.004), 0.9)
    picture = 500 + rng.normal(rng.poisson(blurred(sharp, psf)), 1)
    made, plain = (deblur(picture, psf, counts=each, **KERNEL) for each in (True, False))
    assert made.light.offset == pytest.approx(499, abs=2)
    assert error(made, sharp + 500) < 0.8 * error(plain, sharp + 500)
    assert deblur(rng.normal(blurred(sharp, psf), 2) + 500, psf, **FIXED).light.offset is None


def test_frames_are_fused_as_light(rng):
    image = np.where(ndi.gaussian_filter(scene(), 2) % 30 < 12, 30.0, 230.0)
    frames, motion = shoot(16, shape=(20, 20), noise=0, image=to_light(image))
    frames, truth = (
        rng.normal(to_values(frames), 1),
        to_values(view(to_light(image), motion[0], (20, 20), 3)),
    )
    made, plain = (
        superresolve(frames, 3, motion=motion[:, :2], camera=Camera(), gamma=each)
        for each in ("srgb", 1)
    )
    assert gain(made.image, frames, truth) > gain(plain.image, frames, truth) + 1


def test_missing_pixels_have_no_say_in_frames(rng):
    frames, motion = shoot(9, shape=(18, 20))
    gaps, truth = rng.random(frames.shape) < 0.1, view(scene(), motion[0], (18, 20), 3)
    made = superresolve(np.where(gaps, np.nan, frames), 3, motion=motion[:, :2], **QUICK)
    assert not made.result.weights[gaps.ravel()].any()
    assert gain(made.image, frames, truth) > 4


def test_frames_that_are_burnt_out_in_part_still_count():
    frames, motion = shoot(9, shape=(24, 24), image=ndi.gaussian_filter(scene(), FINE / 3))
    frames[1::2] = (1.8 * frames[1::2]).clip(0, 255)
    found = superresolve(frames, 2, motion=motion[:, :2], **QUICK)
    np.testing.assert_allclose(found.alignment.gain[1::2], 1.8, rtol=0.03)
    assert found.alignment.used.mean() > 0.95


@pytest.mark.parametrize("gamma", [0, "rec709", 40.0])
def test_a_gamma_that_is_none_is_refused(gamma):
    with pytest.raises(hc.InputError, match="gamma is"):
        deblur(np.eye(8), np.ones((3, 3)), gamma=gamma)
