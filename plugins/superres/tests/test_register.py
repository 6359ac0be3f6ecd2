import functools

import numpy as np
import pytest
import scipy.ndimage as ndi
from PIL import Image, ImageDraw, ImageFont

import hybrid_core as hc
from hybrid_matern import FFTCovariance
from hybrid_superres import Camera, Frames, default_kernel, register, superresolve

FINE = 6  # samples of a scene to one pixel of a frame
# For tests of something else: neither the camera nor lambda is searched for.
QUICK = {"camera": Camera(), "solver": hc.HybridSolver(rule=0.05)}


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


def test_sixteen_frames_gain_five_decibels_up_to_the_border():
    frames, motion = shoot(16, seed=1)
    truth, made = view(scene(1), motion[0], (28, 34), 3), superresolve(frames, 3)
    image = made.image
    assert (made.camera, made.doubt, made.alignment.kind) == (Camera(), None, "shift")
    assert gain(image, frames, truth) > 5
    rim = np.pad(np.zeros((80, 98), bool), 2, constant_values=True)
    assert abs((image - truth)[rim].mean()) < 0.5


def test_keeping_edges_pays_on_a_scene_of_flat_parts():
    image = 100.0 * (ndi.gaussian_filter(scene(), 8) > 120)
    frames, motion = shoot(16, noise=5, image=image, shape=(16, 18))
    truth, known = view(image, motion[0], (16, 18), 3), {"alignment": register(frames)}
    kept, plain = (
        superresolve(frames, 3, camera=Camera(), edges=e, **known) for e in (True, False)
    )
    assert gain(kept.image, frames, truth) > gain(plain.image, frames, truth) + 3.5
    assert (kept.keeps_edges, plain.keeps_edges) == (True, False)


def test_gentle_slopes_do_not_become_terraces():
    image = 120 + 6 * (ndi.gaussian_filter(scene(), 3 * FINE) - 120)
    frames, motion = shoot(16, image=image, shape=(16, 18))
    made = superresolve(frames, 3, motion=motion[:, :2], camera=Camera())
    assert not made.keeps_edges
    assert gain(made.image, frames, view(image, motion[0], (16, 18), 3)) > 8


def test_a_stated_blur_is_undone():
    frames, motion = shoot(16, noise=1, image=ndi.gaussian_filter(scene(), 0.5 * FINE))
    truth, found = view(scene(), motion[0], (28, 34), 3), register(frames)
    assert 0.3 < found.edge_width < 0.55
    stated, none = (
        superresolve(frames, 3, alignment=found, **QUICK | {"camera": Camera(blur=b)})
        for b in (0.5, 0)
    )
    assert (stated.suggested_blur, none.suggested_blur) == (None, found.edge_width)
    assert gain(stated.image, frames, truth) > gain(none.image, frames, truth) + 1


def test_colours_keep_their_place(rng):
    frames, motion = shoot(9, noise=0, shape=(16, 18))
    tint = np.array([1.0, 0.6, -0.3])
    frames = frames[..., None] * tint + rng.normal(0, 2, (*frames.shape, 3))
    truth, image = (
        view(scene(), motion[0], (16, 18), 3),
        superresolve(frames, 3, camera=Camera()).image,
    )
    assert min(gain(image[..., c], frames[..., c], truth * tint[c]) for c in range(3)) > 4


def film(maps, shape=(30, 34)):
    """Frames under homographies, sampled from the scene without the package's help."""
    y, x = ((np.arange(n * FINE) + 0.5) / FINE - n / 2 for n in shape)
    points = np.array(np.broadcast_arrays(y[:, None], x, 1.0))
    frames = []
    for one in maps:
        *place, depth = np.tensordot(np.linalg.inv(one), points, 1)
        fine = ndi.map_coordinates(scene(), place / depth * FINE + 32 * FINE - 0.5, order=1)
        frames.append(fine.reshape(shape[0], FINE, -1, FINE).mean(axis=(1, 3)))
    return frames + np.random.default_rng(0).normal(0, 1, np.shape(frames))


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


def test_a_camera_that_skips_pixels_and_sharpens_is_found_out(rng):
    shifts = np.vstack([[0, 0], rng.integers(-9, 10, (23, 2))])
    frames = np.array([np.roll(scene(), s, (0, 1))[93:261:FINE, 93:261:FINE] for s in shifts])
    frames = (
        2 * frames - ndi.gaussian_filter(frames, 1, axes=(1, 2)) + rng.normal(0, 2, frames.shape)
    )
    truth = ndi.uniform_filter(scene(), 2)[91:259:2, 91:259:2]
    made = superresolve(frames, 3, solver=hc.HybridSolver(rule=0.02))
    assert made.camera.footprint == 0
    assert 0.5 <= made.camera.sharpening <= 1.5
    assert gain(made.image, frames, truth) > 5


def test_an_answer_that_is_not_credible_gives_way_to_a_plain_fusion():
    frames, motion = shoot(9, shape=(16, 18))
    wrong = {"camera": Camera(blur=1.2), "solver": hc.HybridSolver(max_rounds=1), "edges": False}
    with pytest.warns(hc.HybridWarning) as caught:
        made = superresolve(frames, 3, motion=motion[:, :2], **wrong)
    assert any(
        each.category is hc.ModelWarning and made.doubt in str(each.message) for each in caught
    )
    truth = view(scene(), motion[0], (16, 18), 3)
    assert made.plain_share == 1
    assert gain(made.forward.crop(made.result.solution), frames, truth) < 0
    assert gain(made.image, frames, truth) > 1


def test_a_lambda_that_is_given_governs_the_whole_image():
    frames = shoot(4, shape=(16, 18))[0]
    with pytest.warns(hc.ModelWarning, match="kept"):
        made = superresolve(frames, camera=Camera(), solver=hc.HybridSolver(rule=1e6))
    assert made.image.std() < 0.01 * frames.std()


@pytest.mark.parametrize("reference", [7])
def test_the_reference_frames_version_of_a_moving_thing_stands(reference):
    frames, motion = shoot(12)
    for k, frame in enumerate(frames):
        frame[10:15, 2 + 2 * k : 7 + 2 * k] = 255
    truth = view(scene(), motion[reference], (28, 34), 3)
    truth[30:45, 6 + 6 * reference : 21 + 6 * reference] = 255
    made = superresolve(frames, 3, reference=reference, **QUICK)
    assert (made.alignment.origin, made.alignment.left_out) == (reference, {})
    assert gain(made.image, frames[reference:], truth) > 3
    assert abs(made.image[33:42, 9 + 6 * reference : 18 + 6 * reference].mean() - 255) < 5
    assert 0.03 < made.weighted_down < 0.3


def test_stuck_pixels_leave_no_mark():
    frames, motion = shoot(12)
    frames[:, [5, 20], [7, 25]] = [400, -150]
    made = superresolve(frames, 3, **QUICK)
    assert not made.alignment.used[:, [5, 20], [7, 25]].any()
    assert gain(made.image, shoot(12)[0], view(scene(), motion[0], (28, 34), 3)) > 5


def test_a_part_of_a_large_image_chooses_its_lambda(monkeypatch):
    frames, motion = shoot(9, shape=(24, 30))
    monkeypatch.setattr("hybrid_superres._superresolve._CHOOSING_CELLS", 45**2)
    sizes = []
    made = superresolve(
        frames, 3, camera=Camera(), prior=lambda g: sizes.append(g.size) or default(g)
    )
    assert min(sizes) < max(sizes) / 2
    assert gain(made.image, frames, view(scene(), motion[0], (24, 30), 3)) > 4


def default(grid):
    return FFTCovariance(default_kernel(), grid)


def test_frames_that_have_not_moved_are_mentioned():
    with pytest.warns(hc.DataWarning, match="no finer detail"):
        superresolve(shoot(4, shift=0)[0], 2, **QUICK)


@pytest.mark.parametrize(("count", "factor"), [(3, 2), (9, 3), (26, 4)])
def test_the_default_factor_follows_the_number_of_frames(count, factor):
    frames, motion = shoot(count, shape=(16, 18))
    made = superresolve(frames, motion=motion[:, :2], **QUICK)
    assert made.image.shape == made.grid.shape == (16 * factor, 18 * factor)
    np.testing.assert_allclose(made.grid.bounds, [[0, 16], [0, 18]])


def test_frames_whose_motion_is_missing_are_left_out_by_name():
    frames, motion = shoot(6)
    shifts, rest = motion[:, :2].copy(), [1, 2, 4, 5]
    shifts[0, 1] = shifts[3] = np.nan
    with pytest.warns(hc.DataWarning) as caught:
        made = superresolve(frames, 2, motion=shifts, names=list("abcdef"), **QUICK)
    assert [str(each.message) for each in caught] == [
        "Left out a: its motion is missing.",
        "Left out d: its motion is missing.",
        "The image covers b, because the reference frame could not be placed.",
    ]
    assert made.alignment.kept.tolist() == rest
    alone = superresolve(frames[rest], 2, motion=shifts[rest], **QUICK)
    np.testing.assert_array_equal(made.image, alone.image)
    with pytest.raises(hc.InputError, match="every frame is missing"):
        register(frames, motion=shifts * np.nan)
    with pytest.raises(hc.InputError, match="just one"):
        superresolve(frames, motion=shifts, rotation=True)


def test_doubts_that_do_not_apply_are_known_by_class_and_not_by_words():
    class Doubtful(hc.ParameterRule):
        def choose(self, subproblem, state):
            doubts = hc.NoSignalWarning("One."), hc.NoiseWarning("Two."), hc.ModelWarning("Three.")
            return hc.Choice(0.05, warnings=doubts)

    with pytest.warns(hc.ModelWarning, match="Three"):
        made = superresolve(shoot(4)[0], solve=hc.HybridSolver(rule=Doubtful()).solve, **QUICK)
    assert made.result.warnings == ("Three.",)
