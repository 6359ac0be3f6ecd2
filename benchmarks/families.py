"""The problems of the benchmark of rules, for the other benchmarks."""

from hybrid_analysis._benchmark._families import bumps, families, shapes, unit_grid

__all__ = ["bumps", "families", "shapes", "unit_grid"]
