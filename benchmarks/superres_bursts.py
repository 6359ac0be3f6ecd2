"""Print the gain of `superresolve` over bicubic enlargement on hard bursts.

The arguments are photographs and videos, each of which gives two bursts.
"""

import multiprocessing
import sys
import warnings

import numpy as np
from bursts import reduced, simulated
from PIL import Image, UnidentifiedImageError

import hybrid_core as hc
from hybrid_superres import superresolve

EACH, FIRST_SEED = 2, 2000


def trial(job):
    seed, path = job
    try:
        kind, burst = (
            "Filmed photographs",
            simulated(np.asarray(Image.open(path).convert("RGB")), seed),
        )
    except UnidentifiedImageError:
        kind, burst = "Reduced videos", reduced(path, seed)
    hc.set_threads(1)
    with warnings.catch_warnings(action="ignore"):
        image = superresolve(burst.frames, burst.habits["factor"]).image
    size, channels = burst.truth.shape[1::-1], np.atleast_3d(np.float32(burst.frames[0]))
    bicubic = [Image.fromarray(x.T).resize(size, Image.Resampling.BICUBIC) for x in channels.T]
    before, after = (
        np.mean((x.reshape(burst.truth.shape).clip(0, 255) - burst.truth) ** 2)
        for x in (np.dstack(bicubic), image)
    )
    gain = 10 * np.log10(before / after)
    print(f"{gain:5.2f} dB, seed {seed}, {path}: {burst.habits}", file=sys.stderr)
    return kind, gain


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    with multiprocessing.Pool(hc.get_threads()) as pool:
        found = pool.map(trial, enumerate(sys.argv[1:] * EACH, FIRST_SEED), chunksize=1)
    print("Source, Bursts, Mean, Median, Best, Worst, Below bicubic")
    for kind in dict(found):
        gains = np.array([gain for each, gain in found if each == kind])
        figures = (f"{f(gains):.1f}" for f in (np.mean, np.median, np.max, np.min))
        print(kind, len(gains), *figures, np.sum(gains < 0), sep=", ")
