"""
A refraction line
=================

Soil lies on bedrock whose top rises and falls, under a gentle hill. The first arrivals are traced
on a finer grid than the section's, and get 1% of noise and a shot that is 2 ms late. The dashed
line is the true top of the bedrock. The fast ground at the bottom, which only the longest rays
reach, comes from the prior. See :doc:`/tomography`.
"""

import numpy as np

import hybrid_core as hc
from hybrid_analysis import plot_section
from hybrid_rays import BentRays
from hybrid_tomography import Layout, invert


def ground(x):
    return 1.5 * np.sin(np.pi * x / 46)


def bedrock(x):
    return -2.5 + np.sin(x / 6)


x = np.array([(s, g) for s in np.arange(0.0, 47, 6.5) for g in np.arange(0.25, 46, 1.5)]).T
sources, receivers = np.stack([x, ground(x)], axis=-1)
fine = hc.Grid((188, 56), 0.25, origin=(-0.5, -12))
slowness = np.where(fine.points[:, 1] > bedrock(fine.points[:, 0]), 1 / 0.6, 1 / 2.2)
times = BentRays(fine, sources, receivers, surface=receivers, upward=True).predict(slowness)
times *= 1 + 0.01 * np.random.default_rng(0).standard_normal(times.size)
times[x[0] == 13] += 2

section = invert(sources, receivers, times, layout=Layout(upward=True))
print("Late:", section.late_stations)
figure = plot_section(section, length_unit="m", time_unit="ms")
along = np.linspace(0, 45.5)
next(ax for ax in figure.axes if ax.images).plot(along, bedrock(along), "k--", linewidth=1)
