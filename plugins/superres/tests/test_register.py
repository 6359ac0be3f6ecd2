import numpy as np
import pytest
import scipy.ndimage as ndi
from filming import FINE, film, scene, shoot
from PIL import Image, ImageDraw, ImageFont

import hybrid_core as hc
from hybrid_superres import Frames, register


@pytest.mark.parametrize(("shift", "noise"), [(0.5, 0), (2, 6), (11, 2)])
def test_shifts_are_found_to_a_fraction_of_a_pixel(shift, noise):
    frames, motion = shoot(shift=shift, noise=noise, seed=noise)
    found = register(frames)
    assert not found.left_out
    np.testing.assert_allclose(found.shifts, motion[:, :2], atol=0.07)
    assert not found.angles.any()


def test_large_frames_are_matched_from_coarse_to_fine():
    frames, motion = shoot(3, shift=30, shape=(135, 140), image=scene(side=200))
    np.testing.assert_allclose(register(frames).shifts, motion[:, :2], atol=0.02)


def test_aliased_stripes_do_not_mislead():
    stripes = 80 * np.sign(np.sin(np.arange(64 * FINE) * 2 * np.pi / 31))[:, None]
    frames, motion = shoot(12, noise=1, image=stripes + 0.3 * scene())
    with pytest.warns(hc.ModelWarning, match="same after a shift"):
        found = register(frames)  # a frame that slips by a stripe must be left out
    assert len(found.kept) > 8
    np.testing.assert_allclose(found.shifts[found.kept], motion[found.kept, :2], atol=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_on_brickwork_the_least_motion_is_taken_with_a_warning(seed):
    rows, columns = np.indices(scene().shape)
    bricks = (rows % 33 > 4) & ((columns + rows // 33 % 2 * 29) % 58 > 4)
    frames, motion = shoot(10, shift=1.2, seed=seed, image=60 + 120.0 * bricks)
    with pytest.warns(hc.ModelWarning, match="same after a shift"):
        found = register(frames)
    np.testing.assert_allclose(found.shifts, motion[:, :2], atol=0.25)


def test_aliased_print_is_placed_by_the_joint_fit(rng):
    page = Image.new("L", (64 * FINE, 64 * FINE), 225)
    for top in range(0, 64 * FINE, 31):
        words = "".join(rng.choice(list("abcdefghijklmnopqrstuvwxyz    "), 40))
        ImageDraw.Draw(page).text((0, top), words, fill=30, font=ImageFont.load_default(26))
    frames, motion = shoot(16, image=np.asarray(page, float))
    assert np.sqrt(np.mean((register(frames).shifts - motion[:, :2]) ** 2)) < 0.05


@pytest.mark.parametrize("angle", [5, 180])
def test_angles_are_found_on_request(angle):
    frames, motion = shoot(5, angle=angle)
    found = register(frames, rotation=True)
    np.testing.assert_allclose(found.shifts, motion[:, :2], atol=0.06)
    np.testing.assert_allclose(found.angles, motion[:, 2], atol=0.25)


def test_angles_that_were_not_sought_are_mentioned():
    with pytest.warns(hc.ModelWarning, match="Ask for rotation"):
        register(shoot(angle=2)[0], kind="shift")


def test_brightness_is_found_and_units_do_not_matter(rng):
    frames, motion = shoot()
    gains = np.r_[1, rng.uniform(0.5, 1.5, 7)]
    found = register(1e-12 * (frames * gains[:, None, None] + 20))
    assert not found.left_out
    np.testing.assert_allclose(found.gain[:, 0], gains, rtol=0.04)
    np.testing.assert_allclose(found.shifts, motion[:, :2], atol=0.05)


SPOILERS = {
    "another scene": lambda frames, k: shoot(1, seed=5)[0][0],
    "noise": lambda frames, k: np.random.default_rng(1).uniform(0, 255, frames[k].shape),
    "blank": lambda frames, k: 0,
    "out of focus": lambda frames, k: ndi.gaussian_filter(frames[k], 1.5),
    "a copy": lambda frames, k: frames[1],
}


@pytest.mark.parametrize("name", SPOILERS)
def test_a_frame_that_does_not_fit_is_left_out(name):
    frames, motion = shoot(10)
    frames[4] = SPOILERS[name](frames, 4)
    found = register(frames)
    assert list(found.left_out) == [4]
    np.testing.assert_allclose(found.shifts[found.kept], motion[found.kept, :2], atol=0.05)


@pytest.mark.parametrize(("name", "origin"), [("noise", 1), ("blank", 1), ("out of focus", 0)])
def test_a_bad_first_frame_keeps_its_place_if_it_has_one(name, origin):
    frames, motion = shoot(10)
    frames[0] = SPOILERS[name](frames, 0)
    found = register(frames)
    assert (list(found.left_out), found.origin) == ([0], origin)
    np.testing.assert_allclose(found.shifts[1:], (motion - motion[origin])[1:, :2], atol=0.15)


def test_known_motion_is_used_from_the_first_frame_and_checked():
    frames, motion = shoot()
    shifts = motion[:, :2]
    np.testing.assert_allclose(register(frames, motion=shifts + 3).shifts, shifts, atol=1e-12)
    for wrong, cause in [(-shifts, "by -1"), (shifts[:, ::-1], "exchanged"), (3 * shifts, "0.33")]:
        with pytest.raises(hc.InputError, match=cause):
            register(frames, motion=wrong)
    with pytest.warns(hc.DataWarning, match="from what the frames show"):
        register(frames, motion=shifts[::-1])


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        (np.ones((8, 8)), "frames has shape"),
        ([np.ones((8, 8)), np.ones((8, 9))], "differ in shape"),
        (np.ones((3, 8, 8)), "blank"),
        (np.random.default_rng(0).random((4, 40, 40)), "No two frames match"),
    ],
)
def test_bad_frames_are_named(frames, message):
    with pytest.raises(hc.InputError, match=message):
        register(frames)


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("shift", np.zeros((3, 2))),
        ("rotation", [[0, -0.01], [0.01, 0], [0, 0]]),
        ("zoom", [[0.03, 0], [0, 0.03], [0, 0]]),
        ("affine", [[0.01, 0.01], [0, -0.01], [0, 0]]),
        ("perspective", [[0, 0], [0, 0], [6e-4, -8e-4]]),
    ],
)
def test_the_simplest_kind_of_motion_is_found_and_modelled(kind, change, rng):
    maps = np.tile(np.eye(3), (6, 1, 1))
    maps[:, :, :2] += np.multiply.outer(np.arange(6), change)
    maps[1:, :2, 2] = rng.uniform(-2, 2, (5, 2))
    frames = film(maps)
    found = register(frames)
    assert (found.kind, found.left_out) == (kind, {})
    ours, true = (each @ [[-12, 12], [14, 14], [1, 1]] for each in (found.maps, maps))
    np.testing.assert_allclose(ours / ours[:, 2:], true / true[:, 2:], atol=0.15)
    model = Frames((30, 34), maps, FINE, extend=True)
    corner = [
        round(low * FINE) + (64 - n) * FINE // 2
        for low, n in zip(model.grid.origin, (30, 34), strict=True)
    ]
    cells = scene()[corner[0] :, corner[1] :][: model.grid.shape[0], : model.grid.shape[1]]
    assert np.std(model.apply(cells.ravel()) - frames.ravel()) < 1.1
