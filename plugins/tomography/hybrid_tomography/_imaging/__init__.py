"""Fit the ground together with the errors of its survey."""
