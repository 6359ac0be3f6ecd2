"""Kriging: learn a kernel from scattered readings, and predict with it."""
