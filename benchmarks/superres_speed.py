"""Time `hybrid superres` at factor 2, and print its peak memory and its gain over bicubic.

The scene is a mosaic of parts of Matplotlib's portrait, with four samples to a frame's pixel.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from matplotlib.cbook import get_sample_data
from PIL import Image

BURSTS = (12, 240, 240, "L"), (13, 480, 640, "RGB")  # frames, rows, columns and mode
FINE, SHIFT, TILE = 4, 8, 256


def mosaic(rows, columns, mode, rng):
    portrait = Image.open(get_sample_data("grace_hopper.jpg")).convert(mode)
    scene = Image.new(mode, (columns, rows))
    for top in range(0, rows, TILE):
        for left in range(0, columns, TILE):
            x, y = rng.integers(80, 180, 2)
            turned = portrait.rotate(rng.uniform(0, 360), Image.Resampling.BICUBIC)
            scene.paste(turned.crop((x, y, x + TILE, y + TILE)), (left, top))
    return scene


def film(folder, count, rows, columns, mode):
    """Write the frames, and return the truth of the first."""
    rng = np.random.default_rng(0)
    scene = mosaic(FINE * rows + 2 * SHIFT, FINE * columns + 2 * SHIFT, mode, rng)
    corners = [(SHIFT, SHIFT), *rng.integers(0, 2 * SHIFT + 1, (count - 1, 2))]
    views = [scene.crop((x, y, x + FINE * columns, y + FINE * rows)) for x, y in corners]
    for index, view in enumerate(views):
        frame = rng.normal(np.asarray(view.reduce(FINE)), 2).round().clip(0, 255)
        Image.fromarray(np.uint8(frame)).save(folder / f"f{index}.png")
    return views[0].reduce(FINE // 2)


if __name__ == "__main__":
    for burst in BURSTS:
        with tempfile.TemporaryDirectory() as name:
            (folder := Path(name, "in")).mkdir()
            truth, words = film(folder, *burst), ["in", "--factor", "2", "--image", "out.png"]
            start = time.perf_counter()
            run = subprocess.Popen(
                [sys.executable, "-m", "hybrid_cli", "superres", *words], cwd=name
            )
            memory, seconds = os.wait4(run.pid, 0)[2].ru_maxrss / 2**20, time.perf_counter() - start
            bicubic = Image.open(folder / "f0.png").resize(truth.size, Image.Resampling.BICUBIC)
            before, after = (
                np.mean((np.asarray(x, float) - truth) ** 2)
                for x in (bicubic, Image.open(Path(name, "out.png")))
            )
        gain = 10 * np.log10(before / after)
        print(f"{burst}: {seconds:.1f} s, {memory:.1f} GiB, gain {gain:.1f} dB")
