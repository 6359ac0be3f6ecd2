import functools

import numpy as np
import pytest
import scipy.ndimage as ndi
from PIL import Image, ImageDraw, ImageFont

import hybrid_core as hc
from hybrid_superres import register, superresolve

FINE = 6  # samples of a scene to one pixel of a frame


@functools.cache
def scene(seed=0, side=64):
    """Rectangles on a texture."""
    rng, n = np.random.default_rng(seed), side * FINE
    image = np.full((n, n), 120.0)
    for top, left, height, width in rng.integers(0, [n, n, 70, 70], (side**2 // 40, 4)):
        image[top : top + height, left : left + width] = rng.uniform(40, 215)
    return image + 60 * ndi.gaussian_filter(rng.standard_normal((n, n)), 3)


def view(image, motion, shape, factor=1):
    """The middle of `image` after the motion, by SciPy's conventions."""
    if motion[2]:
        image = ndi.rotate(image, motion[2], reshape=False, order=1)
    size = np.multiply(shape, FINE)
    corner = (image.shape - size) / 2 - np.multiply(motion[:2], FINE)
    part = ndi.affine_transform(image, np.eye(2), corner, tuple(size), order=1)
    return part.reshape(shape[0] * factor, -1, shape[1] * factor, FINE // factor).mean(axis=(1, 3))


def shoot(count=8, shift=2, angle=0, shape=(28, 34), noise=2, seed=0, image=None):
    rng = np.random.default_rng(seed)
    motion = rng.uniform(-1, 1, (count, 3)) * [shift, shift, angle]
    motion[0] = 0
    frames = np.array([view(scene(seed) if image is None else image, m, shape) for m in motion])
    return frames + rng.normal(0, noise, frames.shape), motion


def gain(image, frames, truth):
    bicubic = ndi.zoom(frames[0], 3, order=3, mode="reflect", grid_mode=True)
    return 10 * np.log10(np.mean((bicubic - truth) ** 2) / np.mean((image - truth) ** 2))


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
        register(shoot(angle=2)[0])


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
    "partly hidden": lambda frames, k: np.where(
        np.hypot(*np.indices((28, 34)) - 9) < 3, 0, frames[k]
    ),
    "a copy": lambda frames, k: frames[1],
}


@pytest.mark.parametrize("name", SPOILERS)
def test_a_frame_that_does_not_fit_is_left_out(name):
    frames, motion = shoot(10)
    frames[4] = SPOILERS[name](frames, 4)
    found = register(frames)
    assert list(found.left_out) == [4]
    np.testing.assert_allclose(found.shifts[found.kept], motion[found.kept, :2], atol=0.05)


@pytest.mark.parametrize(("name", "origin"), [("noise", 1), ("blank", 1), ("partly hidden", 0)])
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


@pytest.mark.parametrize("seed", [1, 2])
def test_sixteen_frames_gain_five_decibels_up_to_the_border(seed):
    frames, motion = shoot(16, seed=seed)
    truth, image = view(scene(seed), motion[0], (28, 34), 3), superresolve(frames, 3).image
    assert gain(image, frames, truth) > 5
    rim = np.pad(np.zeros((80, 98), bool), 2, constant_values=True)
    assert abs((image - truth)[rim].mean()) < 0.5


def test_keeping_edges_pays_on_a_scene_of_flat_parts():
    image = 100.0 * (ndi.gaussian_filter(scene(), 8) > 120)
    frames, motion = shoot(16, noise=5, image=image)
    truth, found = view(image, motion[0], (28, 34), 3), register(frames)
    kept, plain = (superresolve(frames, 3, alignment=found, edges=e).image for e in (True, False))
    assert gain(kept, frames, truth) > gain(plain, frames, truth) + 3.5


def test_gentle_slopes_do_not_become_terraces():
    image = 120 + 6 * (ndi.gaussian_filter(scene(), 3 * FINE) - 120)
    frames, motion = shoot(16, image=image)
    truth, found = view(image, motion[0], (28, 34), 3), register(frames, motion=motion[:, :2])
    kept, plain = (superresolve(frames, 3, alignment=found, edges=e).image for e in (True, False))
    # Total variation alone loses 10 dB here.
    assert gain(kept, frames, truth) > gain(plain, frames, truth) - 2


def test_a_stated_blur_is_undone():
    frames, motion = shoot(16, noise=1, image=ndi.gaussian_filter(scene(), 0.5 * FINE))
    truth, found = view(scene(), motion[0], (28, 34), 3), register(frames)
    assert 0.3 < found.edge_width < 0.55
    stated, default = (superresolve(frames, 3, alignment=found, blur=b) for b in (0.5, None))
    assert (stated.suggested_blur, default.suggested_blur) == (None, found.edge_width)
    assert gain(stated.image, frames, truth) > gain(default.image, frames, truth) + 1


def test_colours_keep_their_place(rng):
    frames, motion = shoot(9, noise=0)
    tint = np.array([1.0, 0.6, -0.3])
    frames = frames[..., None] * tint + rng.normal(0, 2, (*frames.shape, 3))
    truth, image = view(scene(), motion[0], (28, 34), 3), superresolve(frames, 3).image
    assert min(gain(image[..., c], frames[..., c], truth * tint[c]) for c in range(3)) > 4


def test_frames_that_have_not_moved_are_mentioned():
    with pytest.warns(hc.DataWarning, match="no finer detail"):
        superresolve(shoot(4, shift=0)[0], 2)


@pytest.mark.parametrize(("count", "factor"), [(3, 2), (9, 3), (26, 4)])
def test_the_default_factor_follows_the_number_of_frames(count, factor):
    frames, motion = shoot(count, shape=(16, 18))
    made = superresolve(frames, motion=motion[:, :2], edges=False)
    assert made.image.shape == made.grid.shape == (16 * factor, 18 * factor)
    np.testing.assert_allclose(made.grid.bounds, [[0, 16], [0, 18]])


def test_frames_whose_motion_is_missing_are_left_out_by_name():
    frames, motion = shoot(6)
    shifts, rest = motion[:, :2].copy(), [1, 2, 4, 5]
    shifts[0, 1] = shifts[3] = np.nan
    with pytest.warns(hc.DataWarning) as caught:
        made = superresolve(frames, 2, motion=shifts, names=list("abcdef"))
    assert [str(each.message) for each in caught] == [
        "Left out a: its motion is missing.",
        "Left out d: its motion is missing.",
        "The image covers b, because the first frame could not be placed.",
    ]
    assert made.alignment.kept.tolist() == rest
    alone = superresolve(frames[rest], 2, motion=shifts[rest])
    np.testing.assert_array_equal(made.image, alone.image)
    with pytest.raises(hc.InputError, match="every frame is missing"):
        register(frames, motion=shifts * np.nan)
    with pytest.raises(hc.InputError, match="just one"):
        superresolve(frames, motion=shifts, rotation=True)


def test_doubts_that_do_not_apply_are_known_by_class_and_not_by_words():
    class Doubtful(hc.ParameterRule):
        def choose(self, subproblem, state):
            doubts = hc.NoSignalWarning("One."), hc.NoiseWarning("Two."), hc.ModelWarning("Three.")
            return hc.Choice(1.0, warnings=doubts)

    with pytest.warns(hc.ModelWarning, match="Three"):
        made = superresolve(shoot(4)[0], solve=hc.HybridSolver(rule=Doubtful()).solve)
    assert made.result.warnings == ("Three.",)
