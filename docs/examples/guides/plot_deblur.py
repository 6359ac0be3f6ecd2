"""
Deblurring a photograph
=======================

A photograph is smeared along a line, and a part is cut from it. ``deblur`` is told the line, and
nothing about the noise or about what lies beyond the border.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data
from scipy.ndimage import convolve

from hybrid_superres import deblur, point_spread

photograph = plt.imread(get_sample_data("grace_hopper.jpg", asfileobj=False)).mean(axis=2)
photograph = photograph.reshape(300, 2, 256, 2).mean(axis=(1, 3))
psf = point_spread("streak", 11, angle=30)
picture = np.random.default_rng(0).normal(convolve(photograph, psf)[45:165, 70:190], 1)
made = deblur(picture, psf)

figure, axes = plt.subplots(1, 3, figsize=(9, 3.6), width_ratios=[3, 1, 3], layout="constrained")
panels = {"Blurred": picture, "Its blur": 255 * psf / psf.max(), "Deblurred": made.image}
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=255)
    ax.set(title=title, xticks=[], yticks=[])
