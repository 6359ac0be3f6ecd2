"""
From a survey file to a section
===============================

``survey.csv`` is a simulated radar survey between two boreholes. The ground has a slow top layer
that reaches about 3 m down, and a slow round body at a depth of 6.5 m. See :doc:`/tomography`.
"""

from hybrid_analysis import plot_section
from hybrid_io import read_survey
from hybrid_tomography import invert

survey = read_survey("survey.csv")
section = invert(survey.sources, survey.receivers, survey.times, noise=survey.noise)
plot_section(section, length_unit=survey.length_unit, time_unit=survey.time_unit)
