"""Print the gain of `superresolve` over bicubic enlargement. An argument counts the seeds."""

import sys

import numpy as np
import scipy.ndimage as ndi
from matplotlib.cbook import get_sample_data
from PIL import Image, ImageDraw, ImageFont

from hybrid_superres import mri, register, superresolve

SIDE, FACTOR, FINE, COUNT, SEEDS = 48, 3, 12, 16, 3  # the scene has FINE samples to a pixel
WHOLE = (SIDE + 8) * FINE


def scenes():
    rng = np.random.default_rng(0)
    shapes, page = Image.new("F", (WHOLE, WHOLE), 110), Image.new("L", (WHOLE, WHOLE), 225)
    for i, (x, y, w, h, level) in enumerate(rng.uniform(0, 1, (50, 5))):
        box = np.array([x, y, x + w / 4, y + h / 4]) * WHOLE
        draw = ImageDraw.Draw(shapes)
        (draw.ellipse if i % 2 else draw.rectangle)(box.tolist(), fill=20 + 215 * level)
    for top in range(0, WHOLE, 71):
        words = "".join(rng.choice(list("abcdefghijklmnopqrstuvwxyz    "), 40))
        ImageDraw.Draw(page).text((0, top), words, fill=30, font=ImageFont.load_default(60))
    portrait = Image.open(get_sample_data("grace_hopper.jpg")).convert("F").crop((0, 0, 512, 512))
    brain = Image.fromarray(np.float32(15 + 225 * mri(256).truth.reshape(256, 256)))
    pictures = {"Portrait": portrait, "MRI slice": brain, "Shapes": shapes, "Print": page}
    for name, picture in pictures.items():
        yield name, np.asarray(picture.resize((WHOLE, WHOLE), Image.Resampling.LANCZOS), float)


def view(scene, shift, cells):
    moved = ndi.shift(scene, shift * FINE, order=1)[4 * FINE : -4 * FINE, 4 * FINE : -4 * FINE]
    return moved.reshape(cells, -1, cells, len(moved) // cells).mean(axis=(1, 3))


def trial(scene, seed, noise, blur, given):
    rng = np.random.default_rng(seed)
    shifts = np.vstack([[0, 0], rng.uniform(-2, 2, (COUNT - 1, 2))])
    blurred = ndi.gaussian_filter(scene, blur * FINE)
    frames = np.array([view(blurred, shift, SIDE) for shift in shifts])
    frames = np.rint(frames + rng.normal(0, noise, frames.shape)).clip(0, 255)
    truth, alignment = view(scene, shifts[0], SIDE * FACTOR), register(frames)
    bicubic = Image.fromarray(np.float32(frames[0])).resize(truth.shape, Image.Resampling.BICUBIC)
    image = superresolve(frames, FACTOR, alignment=alignment, blur=given).image
    before, after = (np.mean((np.clip(x, 0, 255) - truth) ** 2) for x in (bicubic, image))
    return 10 * np.log10(before / after), np.sqrt(np.mean((alignment.shifts - shifts)[1:] ** 2))


if __name__ == "__main__":
    cases = [(2, 0, None), (5, 0, None), (10, 0, None), (2, 0.4, None), (2, 0.4, 0.4)]
    seeds = int(sys.argv[1]) if sys.argv[1:] else SEEDS
    print("Scene, Noise 2, Noise 5, Noise 10, Blur 0.4, Blur 0.4 stated, Shift error")
    for name, scene in scenes():
        runs = [[trial(scene, seed, *case) for seed in range(seeds)] for case in cases]
        gains, errors = np.mean(runs, axis=1).T
        print(name, *(f"{gain:.1f}" for gain in gains), f"{errors[0]:.3f}", sep=", ", flush=True)
