"""Bursts that do not obey the model."""

import numpy as np
import pytest
import scipy.ndimage as ndi
from filming import FINE, QUICK, film, gain, scene, shoot, view

import hybrid_core as hc
from hybrid_superres import Camera, Frames, register, superresolve
from hybrid_superres._registration._lucas_kanade import _is_credible

SHAPE = (18, 20)


def sharpened(frames, amount):
    return frames + amount * (frames - ndi.gaussian_filter(frames, 1, axes=(1, 2)))


def solved(made):
    """The answer of the solve, before it is checked."""
    return made.forward.crop(made.result.solution)


def test_a_faint_thing_that_only_the_reference_frame_shows_is_not_averaged_away():
    frames, motion = shoot(9, shape=SHAPE, noise=1, image=ndi.gaussian_filter(scene(), FINE))
    frames[0, 5:13, 6:14] += 8
    made = superresolve(frames, 3, motion=motion[:, :2], **QUICK)
    ground = view(ndi.gaussian_filter(scene(), FINE), motion[0], SHAPE, 3)
    assert (made.image - ground)[18:36, 21:39].mean() == pytest.approx(8, abs=1.5)


def test_fine_lines_are_not_taken_for_motion(rng):
    """A frame holds 0.5 waves to a pixel, and these have 0.62 and 0.71."""
    y, x = np.indices(scene().shape) / FINE
    waves = np.where(x < 32, np.cos(2 * np.pi * 0.62 * y), np.cos(2 * np.pi * 0.71 * x))
    image = np.where(abs(y - 32) < 6, 128 + 90 * waves, scene())
    frames, motion = shoot(16, shape=(24, 24), image=image)
    made = superresolve(frames, 3, motion=motion[:, :2], camera=Camera())
    assert made.alignment.used.mean() > 0.95
    assert gain(made.image, frames, view(image, motion[0], (24, 24), 3)) > 10


def test_a_thing_of_another_colour_but_the_same_brightness_is_seen_to_move(rng):
    frames, motion = shoot(6, shape=SHAPE, noise=0)
    frames = rng.normal(frames[..., None], 1, (*frames.shape, 3))
    before = register(frames, motion=motion[:, :2]).used
    frames[3, 6:12, 7:13] += [30, -30, 0]
    used = register(frames, motion=motion[:, :2]).used
    assert not used[3, 7:11, 8:12].any()
    assert used[:, :, :3].mean() == pytest.approx(before[:, :, :3].mean(), abs=0.05)


def test_errors_that_frames_share_are_not_fitted_as_detail(monkeypatch):
    """The camera sharpens twice as much as was said, which no residual can show."""
    frames, motion = shoot(16, shape=SHAPE, noise=4)
    frames, truth = sharpened(frames, 1), view(scene(), motion[0], SHAPE, 2)
    known = {"motion": motion[:, :2], "camera": Camera(sharpening=0.5)}
    held = superresolve(frames, 2, **known)
    monkeypatch.setattr("hybrid_superres._restoration._burst._SAFE", 0.0)
    assert gain(held.image, frames, truth) > gain(
        superresolve(frames, 2, **known).image, frames, truth
    )


def test_frames_that_mostly_differ_give_a_plain_fusion(rng):
    frames, motion = shoot(8, noise=0.5, image=ndi.gaussian_filter(scene(), FINE))
    frames[1:, :, :24] += 40 * ndi.gaussian_filter(rng.normal(size=(7, 28, 24)), 1, axes=(1, 2))
    with pytest.warns(hc.ModelWarning, match="differs from the reference frame"):
        made = superresolve(frames, 2, motion=motion[:, :2], camera=Camera())
    assert made.plain_share == 1


def test_a_video_that_zooms_far_is_followed(rng):
    zooms = 1.09 ** np.arange(12)
    maps = np.array([np.diag([z, z, 1.0]) for z in zooms])
    found = register(film(maps, (48, 48)), kind="zoom")
    np.testing.assert_allclose(found.zooms, zooms, rtol=0.02)


def test_haloes_betray_sharpening_whose_grain_was_smoothed_away(rng):
    image = 80 + 100.0 * (ndi.gaussian_filter(scene(), 10) > 120)
    frames, motion = shoot(2, noise=0, image=image, shape=(40, 40))
    made = superresolve(sharpened(frames, 1), 2, motion=motion[:, :2], solver=QUICK["solver"])
    assert 0.5 <= made.camera.sharpening <= 1.5


def test_a_camera_that_pans_is_solved_for_only_around_the_image():
    motion = np.outer(np.arange(9), [1.3, 1.7, 0])
    frames = np.array([view(scene(), each, (28, 34)) for each in motion])
    made = superresolve(frames, 3, motion=motion[:, :2], **QUICK)
    assert made.forward.grid.size < 1.4 * made.image.size
    assert made.weighted_down < 0.05
    assert gain(made.image, frames, view(scene(), motion[0], (28, 34), 3)) > 2


@pytest.mark.parametrize("amount", [0, 2])
def test_sharpening_is_found_on_a_scene_without_plain_edges(amount, rng):
    grass = ndi.gaussian_filter(rng.standard_normal(scene().shape), 2.5)
    grass = 128 + 25 * np.sign(grass)
    frames, motion = shoot(12, noise=6, image=grass)
    frames = sharpened(frames, amount)
    made = superresolve(frames, 3, motion=motion[:, :2])
    assert amount / 3 <= made.camera.sharpening <= 1.5 * amount
    assert gain(made.image, frames, view(grass, motion[0], (28, 34), 3)) > 1


@pytest.mark.filterwarnings("ignore:Left out")
def test_point_samples_give_the_means_over_cells(rng):
    shifts = np.vstack([[0, 0], rng.integers(-9, 10, (23, 2))])
    frames = np.array([np.roll(scene(), s, (0, 1))[93:213:FINE, 93:213:FINE] for s in shifts])
    half = np.array([0.5, 1, 1, 0.5]) / 3
    truth = ndi.correlate(scene(), np.outer(half, half), origin=-1)[91:211:3, 91:211:3]
    with_points = {"motion": shifts / FINE, "camera": Camera(footprint=0), "edges": False}
    solver = hc.HybridSolver(rule=0.02, stop=hc.create(hc.StoppingRule, "residual", tolerance=0.01))
    made = superresolve(rng.normal(frames, 1), 2, solver=solver, **with_points)
    assert gain(made.image, frames, truth) > gain(solved(made), frames, truth) + 0.5


def test_the_shared_footprint_follows_the_zoom():
    maps = np.tile(np.diag([1.08, 1.08, 1]), (2, 1, 1))
    wave = np.tile(np.cos(np.pi * (np.arange(144) + 0.5 - 72) / 12), 144)  # of two pixels
    frames = Frames((12, 12), maps, 12, footprint=1).apply(wave).reshape(-1, 12)
    exact = np.sinc(0.5 / 1.08) * np.cos(np.pi * (np.arange(12) - 5.5) / 1.08)
    np.testing.assert_allclose(frames, np.tile(exact, (24, 1)), atol=0.015)


@pytest.mark.parametrize(("stretches", "credible"), [([2, 2], True), ([1.4, 0.7], False)])
def test_a_match_may_zoom_a_frame_but_not_squash_it(stretches, credible):
    assert _is_credible(np.diag([*stretches, 1.0]), SHAPE) == credible


@pytest.mark.filterwarnings("ignore::hybrid_core.HybridWarning")
def test_faint_colour_is_fused_and_not_solved_for(rng):
    frames, motion = shoot(9, noise=0, shape=SHAPE)
    tint = np.linspace(-20, 20, SHAPE[1])[:, None] * [1, 0, -1]
    frames, solves = rng.normal(frames[..., None] + tint, 0.5), []
    known = {"motion": motion[:, :2], "camera": Camera(), "edges": False}
    made = superresolve(frames, 3, callback=lambda step: not solves.append(step), **known)
    assert len(solves) == 1  # each ends at its first step
    redness = (made.image[..., 0] - made.image[..., 2]).mean(axis=0)
    assert np.corrcoef(redness, np.arange(60))[0, 1] > 0.99


def test_a_reference_frame_does_not_count_as_blurred_for_lack_of_glitter(rng):
    image = np.where(np.arange(64 * FINE) < 24 * FINE, scene(), 120)
    frames, motion = shoot(6, noise=0.5, image=image)
    frames[1:, :, 20:] += rng.normal(0, 25, frames[1:, :, 20:].shape)
    assert not register(frames, motion=motion[:, :2]).left_out
