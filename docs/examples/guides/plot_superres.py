"""
One image from many frames
==========================

Sixteen coarse, noisy frames of a photograph are taken by a camera that trembles and has a stuck
pixel. ``superresolve`` is given nothing but the frames.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data
from scipy.ndimage import zoom

from hybrid_superres import superresolve

photograph = plt.imread(get_sample_data("grace_hopper.jpg", asfileobj=False)).mean(axis=2)
rng = np.random.default_rng(0)
corners = rng.integers(-12, 13, (16, 2)) + np.array([70, 120])
views = np.array([photograph[top : top + 288, left : left + 288] for top, left in corners])
frames = rng.normal(views.reshape(16, 32, 9, 32, 9).mean(axis=(2, 4)), 2)
frames[:, 29, 5] = 255
made = superresolve(frames, factor=3)

bicubic = zoom(frames[0], 3, mode="nearest", grid_mode=True)
figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
panels = {"One frame": frames[0], "Bicubic": bicubic, "From sixteen frames": made.image}
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=255)
    ax.set(title=title, xticks=[], yticks=[])
