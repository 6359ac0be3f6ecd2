"""Matrices, vectors and other arrays."""
