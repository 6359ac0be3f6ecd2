"""
The demonstration
=================

This is the picture that ``hybrid demo`` leaves. Every ray crosses from one well to the other, so
all rays feel a change with distance alone in the same way, and no method can recover it. The third
panel shows the truth without that part.
"""

import tempfile
from pathlib import Path

from hybrid_analysis import plot_result
from hybrid_cli import main
from hybrid_io import load_result

with tempfile.TemporaryDirectory() as folder:
    main(["demo", "-o", str(Path(folder, "demo.npz")), "--plot", str(Path(folder, "demo.png"))])
    figure = plot_result(load_result(Path(folder, "demo.npz")))
