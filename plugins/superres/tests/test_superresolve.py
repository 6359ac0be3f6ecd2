import numpy as np
import pytest
import scipy.ndimage as ndi
from filming import FINE, QUICK, gain, scene, shoot, view

import hybrid_core as hc
from hybrid_matern import FFTCovariance
from hybrid_superres import Camera, default_kernel, register, superresolve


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
    truth, known = view(image, motion[0], (16, 18), 3), {"motion": motion[:, :2]}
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
    truth, found = view(scene(), motion[0], (28, 34), 3), register(frames, kind="shift")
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
    truth = view(scene(), motion[0], (16, 18), 3)
    image = superresolve(frames, 3, kind="shift", camera=Camera()).image
    assert min(gain(image[..., c], frames[..., c], truth * tint[c]) for c in range(3)) > 4


def test_a_camera_that_skips_pixels_and_sharpens_is_found_out(rng):
    shifts = np.vstack([[0, 0], rng.integers(-9, 10, (23, 2))])
    frames = np.array([np.roll(scene(), s, (0, 1))[93:261:FINE, 93:261:FINE] for s in shifts])
    frames = (
        2 * frames - ndi.gaussian_filter(frames, 1, axes=(1, 2)) + rng.normal(0, 2, frames.shape)
    )
    truth = ndi.uniform_filter(scene(), 2)[91:259:2, 91:259:2]
    made = superresolve(frames, 3, motion=shifts / FINE, solver=hc.HybridSolver(rule=0.02))
    assert made.camera.footprint == 0
    assert 0.5 <= made.camera.sharpening <= 1.5
    assert gain(made.image, frames, truth) > 5


def test_an_answer_that_is_not_credible_gives_way_to_a_plain_fusion():
    frames, motion = shoot(9, shape=(16, 18))
    wrong = {"camera": Camera(blur=1.2)}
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


def test_the_reference_frames_version_of_a_moving_thing_stands():
    (frames, motion), reference = shoot(12), 7
    for k, frame in enumerate(frames):
        frame[10:15, 2 + 2 * k : 7 + 2 * k] = 255
    truth = view(scene(), motion[reference], (28, 34), 3)
    truth[30:45, 6 + 6 * reference : 21 + 6 * reference] = 255
    made = superresolve(frames, 3, reference=reference, kind="shift", **QUICK)
    assert (made.alignment.origin, made.alignment.left_out) == (reference, {})
    assert gain(made.image, frames[reference:], truth) > 3
    assert (
        abs(made.image[33:42, 9 + 6 * reference : 18 + 6 * reference].clip(0, 255).mean() - 255) < 5
    )
    assert 0.03 < made.weighted_down < 0.3


def test_stuck_pixels_leave_no_mark():
    frames, motion = shoot(12)
    frames[:, [5, 20], [7, 25]] = [400, -150]
    made = superresolve(frames, 3, kind="shift", **QUICK)
    assert not made.alignment.used[:, [5, 20], [7, 25]].any()
    assert gain(made.image, shoot(12)[0], view(scene(), motion[0], (28, 34), 3)) > 5


def test_a_part_of_a_large_image_chooses_its_lambda(monkeypatch):
    frames, motion = shoot(9, shape=(24, 30))
    monkeypatch.setattr("hybrid_superres._superresolve._CHOOSING_CELLS", 45**2)
    sizes = []
    known = {"motion": motion[:, :2], "camera": Camera()}
    made = superresolve(frames, 3, prior=lambda g: sizes.append(g.size) or default(g), **known)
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
