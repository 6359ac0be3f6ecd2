"""Bursts with a known truth, from cameras that do not obey the model of `superresolve`.

`simulated` films a picture with a camera drawn at random. `reduced` shrinks a real video, so that
its motion, its light and its moving things are real.
"""

import io
import itertools
from typing import NamedTuple

import av
import numpy as np
import scipy.ndimage as ndi
from PIL import Image

FINE = 6  # samples of a scene to one pixel of a frame
HABITS = {
    "count": [2, 3, 5, 8, 12, 16, 16, 30, 30, 50],
    "path": ["jitter", "jitter", "wander", "wander", "pan", "sideways", "tremble"],
    "warp": ["", "", "", "", "turn", "zoom", "tilt", "wobble", "parallax", "haze"],
    "footprint": [0, 0, 0.6, 1, 1, 1],
    "blur": [0, 0, 0, 0.25, 0.5, 0.9],
    "gamma": [1, 2.2],
    "colour": ["", "", "", "", "", "", "rgb", "bayer"],
    "noise": [0.5, 1, 2, 2, 5, 12],
    "sharpening": [0, 0, 0, 0.5, 1, 2],
    "mask": [0.7, 1, 1.5],
    "intruder": ["", "", "", "", "mover", "stuck", "glints", "flicker", "smear"],
    "codec": ["", "", "", "", "", "jpeg 60", "jpeg 90", "h264 16", "h264 24", "mpeg4 3"],
    "factor": [2, 3, 3],
}


class Burst(NamedTuple):
    frames: np.ndarray
    truth: np.ndarray  # the first frame's scene, averaged over the cells of the finer image
    habits: dict


def simulated(picture, seed, side=40, **stated):
    """Film part of a `picture`, whose channels come last, with random habits unless `stated`."""
    rng = np.random.default_rng(seed)
    habits = {key: each[rng.integers(len(each))] for key, each in HABITS.items()} | stated
    scene = picture * 1.0 if habits["colour"] else picture.mean(axis=2, keepdims=True)
    room = np.maximum(np.subtract(scene.shape[:2], (side + 16) * FINE), 0)
    centre = np.divide(scene.shape[:2], 2) + rng.uniform(-0.4, 0.4, 2) * room
    offsets = np.indices((side * FINE,) * 2) / FINE - (side - 1 / FINE) / 2
    depth = ndi.gaussian_filter(rng.normal(size=offsets.shape[1:]), 3 * FINE) > 0
    frames = []
    for k, shift in enumerate(_path(habits["path"], habits["count"], rng)):
        points = _warped(offsets, habits["warp"], k, shift, depth, rng) + shift[:, None, None]
        at = points * FINE + centre[:, None, None]
        view = np.dstack([ndi.map_coordinates(x, at, order=1, mode="mirror") for x in scene.T.mT])
        if habits["intruder"] == "mover":
            down, right = points[0] + 0.3 * k, points[1] + side / 3 - 0.8 * k
            inside = np.hypot(down, right) < side / 6
            view[inside] = 130 + 100 * np.sign(np.sin(1.1 * down + 0.7 * right))[inside, None]
        if k == 0:
            truth = _mean(view, FINE // habits["factor"])
        frames.append(_photographed(view, habits, k, rng))
    frames = _compressed(np.uint8(np.clip(np.rint(frames), 0, 255)), habits["codec"])
    return Burst(*(x if habits["colour"] else x[..., 0] for x in (frames, truth)), habits)


def reduced(path, seed, side=56):
    """Cut a stretch and a part from a video, and take 3 by 3 of its pixels for one."""
    rng = np.random.default_rng(seed)
    habits = {
        key: each[rng.integers(len(each))]
        for key, each in {"count": [5, 15, 30], "footprint": [0, 1, 1], "noise": [0, 2]}.items()
    }
    with av.open(str(path)) as video:
        frames = [each.to_image() for each in itertools.islice(video.decode(video=0), 120)]
    first = rng.integers(1, max(len(frames) - habits["count"], 2))
    shrink = max(min(frames[0].size) // 240, 1)  # which leaves it sharp at the scale of a pixel
    stack = np.array([x.convert("F").reduce(shrink) for x in frames[first:][: habits["count"]]])
    sides = np.minimum(np.array(stack.shape[1:]) // 3, side) * 3
    top, left = rng.integers(0, stack.shape[1:] - sides + 1)
    stack = stack[:, top : top + sides[0], left : left + sides[1]].transpose(1, 2, 0)
    small = (_mean(stack, 3) if habits["footprint"] else stack[1::3, 1::3]).transpose(2, 0, 1)
    small = np.clip(np.rint(rng.normal(small, habits["noise"])), 0, 255)
    return Burst(np.uint8(small), stack[..., 0], habits | {"factor": 3})


def _path(kind, count, rng):
    if kind == "wander":
        path = np.cumsum(rng.normal(0, 0.4, (count, 2)), axis=0)
    elif kind in ("pan", "sideways"):
        speed = rng.uniform(-1, 1, 2) * [kind == "pan", 1] * min(0.7, 8 / count)
        path = np.outer(np.arange(count), speed)
    else:
        path = rng.uniform(-1, 1, (count, 2)) * (2 if kind == "jitter" else 0.12)
    return path - path[0]


def _warped(offsets, kind, k, shift, depth, rng):
    y, x = offsets
    if kind == "turn" and k:
        angle = np.radians(rng.uniform(-4, 4))
        return offsets * np.cos(angle) + np.array([-x, y]) * np.sin(angle)
    if kind == "zoom":
        return offsets / (1 + 0.004 * k)
    if kind == "tilt" and k:
        return offsets / (1 + np.tensordot(rng.uniform(-1.2e-3, 1.2e-3, 2), offsets, 1))
    if kind == "wobble" and k:  # a rolling shutter
        return offsets + rng.normal(0, 0.25, (2, 1, 1)) * np.sin(y / 7 + rng.uniform(0, 7))
    if kind == "parallax":
        return offsets + 0.3 * shift[:, None, None] * ndi.gaussian_filter(depth * 1.0, FINE)
    if kind == "haze" and k:
        swirl = ndi.gaussian_filter(rng.normal(size=offsets.shape), 4 * FINE, axes=(1, 2))
        return offsets + 0.25 * swirl / swirl.std()
    return offsets


def _photographed(view, habits, k, rng):
    light = (np.clip(view, 0, 255) / 255) ** habits["gamma"]
    light = ndi.gaussian_filter(light, habits["blur"] * FINE, axes=(0, 1))
    if habits["intruder"] == "smear" and k:
        light = ndi.uniform_filter1d(light, 1 + 2 * rng.integers(FINE + 1), axis=rng.integers(2))
    if habits["intruder"] == "flicker" and k:
        light = light * rng.uniform(0.7, 1.3)
    rim = min(round(FINE * (1 - habits["footprint"]) / 2), FINE // 2 - 1)
    pixels = light.reshape(len(light) // FINE, FINE, -1, FINE, light.shape[2])
    frame = pixels[:, rim : FINE - rim, :, rim : FINE - rim].mean(axis=(1, 3))
    frame = rng.normal(255 * frame.clip(0) ** (1 / habits["gamma"]), habits["noise"])
    if habits["intruder"] == "stuck":
        frame[[4, 11, 19, 30], [27, 8, 20, 33]] = np.array([[255], [0], [255], [255]])
    if habits["intruder"] == "glints" and k:
        frame[rng.random(frame.shape[:2]) < 0.004] = 255
    if habits["colour"] == "bayer":
        seen = np.indices(frame.shape[:2]) % 2
        seen = seen.sum(axis=0)[..., None] == np.arange(3)
        tent = np.outer([1, 2, 1], [1, 2, 1])[..., None]
        guess = ndi.convolve(seen * frame, tent) / ndi.convolve(seen * 1.0, tent)
        frame = np.where(seen, frame, guess)
    soft = ndi.gaussian_filter(frame, habits["mask"], axes=(0, 1))
    return frame + habits["sharpening"] * (frame - soft)


def _compressed(frames, codec):
    if not codec:
        return frames
    (name, quality), file = codec.split(), io.BytesIO()
    pictures = [Image.fromarray(each).convert("RGB") for each in map(np.squeeze, frames)]
    if name == "jpeg":
        files = [io.BytesIO() for _ in pictures]
        for picture, each in zip(pictures, files, strict=True):
            picture.save(each, "JPEG", quality=int(quality))
        pictures = [Image.open(each) for each in files]
    else:
        options = {"crf": quality} if name == "h264" else {"qmin": quality, "qmax": quality}
        with av.open(file, "w", "mp4") as video:
            stream = video.add_stream(name, 25, options | {"threads": "1"})
            stream.width, stream.height = pictures[0].size
            for picture in [*map(av.VideoFrame.from_image, pictures), None]:
                video.mux(stream.encode(picture))
        with av.open(io.BytesIO(file.getvalue())) as video:
            pictures = [each.to_image() for each in video.decode(video=0)]
    mode = "RGB" if frames.shape[3] == 3 else "L"
    return np.array([each.convert(mode) for each in pictures]).reshape(frames.shape)


def _mean(image, by):
    return image.reshape(len(image) // by, by, -1, by, image.shape[2]).mean(axis=(1, 3))
