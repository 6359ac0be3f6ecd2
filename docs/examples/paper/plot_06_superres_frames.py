"""
6. The super-resolution problem
===============================

An MRI slice of 128 by 128 pixels, and four of the five frames of 32 by 32 that are made from it.
Each frame is rotated 2 degrees from the one before, and has 2% noise.
"""

import matplotlib.pyplot as plt

from hybrid_superres import mri

case = mri()
frames = case.data.reshape(5, 32, 32)

layout = [["truth", "truth", 0, 1], ["truth", "truth", 2, 3]]
fig, axes = plt.subplot_mosaic(layout, figsize=(8.4, 4.5), layout="constrained")
for key, ax in axes.items():
    image = case.truth.reshape(case.grid.shape) if key == "truth" else frames[key]
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set_title("Truth" if key == "truth" else f"Frame {key + 1}")
    ax.set_axis_off()
plt.show()
