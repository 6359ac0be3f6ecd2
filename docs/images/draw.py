"""Draw the README's picture from the gallery's own script: python docs/images/draw.py."""

import os
import runpy
from pathlib import Path

import matplotlib.pyplot as plt

HERE = Path(__file__).resolve().parent

plt.switch_backend("agg")
os.chdir(HERE.parent / "examples/guides")
runpy.run_path(str(HERE.parent / "examples/guides/plot_section.py"))
plt.savefig(HERE / "section.png", dpi=80)
