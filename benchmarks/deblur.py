"""Time `hybrid deblur` on a shaken colour photograph of one megapixel, and print its gain.

The photograph is a mosaic of Matplotlib's portrait, so that it is sharp at the scale of a pixel.
An argument gives another side than 1,000 pixels.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from matplotlib.cbook import get_sample_data
from PIL import Image
from scipy.signal import fftconvolve

SHAKE, MARGIN = 10, 20  # pixels: the extent of the camera's path, and what is cut from each side


def shake(rng):
    """The time that a camera with a wandering velocity spends on each pixel."""
    path = np.cumsum(np.cumsum(rng.normal(0, 1, (400, 2)), axis=0), axis=0)
    path *= SHAKE / np.ptp(path, axis=0).max()
    edges = np.arange(-SHAKE - 0.5, SHAKE + 1)
    return np.histogram2d(*(path - path.mean(axis=0)).T, [edges, edges])[0] / len(path)


if __name__ == "__main__":
    side, rng = int(sys.argv[1]) if sys.argv[1:] else 1000, np.random.default_rng(0)
    portrait = np.asarray(Image.open(get_sample_data("grace_hopper.jpg")), float)
    scene, psf = np.pad(portrait, [(0, side), (0, side), (0, 0)], "symmetric"), shake(rng)
    part = np.s_[MARGIN : MARGIN + side, MARGIN : MARGIN + side]
    blurred = fftconvolve(scene, psf[..., None], "same", axes=(0, 1))[part]
    picture = rng.normal(blurred, 1).round().clip(0, 255)
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(np.uint8(picture)).save(Path(folder, "in.png"))
        np.save(Path(folder, "psf.npy"), psf)
        words, start = ["in.png", "--psf", "psf.npy", "--image", "out.png"], time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "hybrid_cli", "deblur", *words], cwd=folder, check=True
        )
        seconds = time.perf_counter() - start
        image = np.asarray(Image.open(Path(folder, "out.png")), float)
    before, after = (np.mean((x - scene[part]) ** 2) for x in (picture, image))
    print(f"{side} x {side}: {seconds:.0f} s, gain {10 * np.log10(before / after):.1f} dB")
