"""
From soil samples to a map
==========================

``soil.csv`` is a simulated survey of lead in soil. The values are lognormal, some lie below the
laboratory's limit, and one is a placeholder that was never replaced. No samples were taken in the
north-east. See :doc:`/kriging`.
"""

import warnings

import hybrid_core as hc
from hybrid_analysis import plot_kriging
from hybrid_bayes import Kriging
from hybrid_io import read_table

table = read_table("soil.csv").allowing(limits=["lead"])
numbers, rows = table.numbers(["east", "north", "lead"])
with warnings.catch_warnings(action="ignore", category=hc.OutlierWarning):  # it is drawn in red
    model = Kriging(
        numbers[:, :2], numbers[:, 2], censored=table.censored("lead")[rows], transform="auto"
    )
plot_kriging(model, label="lead", unit="mg/kg", axis_labels=["east (m)", "north (m)"])
