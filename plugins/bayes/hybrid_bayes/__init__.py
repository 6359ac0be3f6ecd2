"""Posterior spread, trends, point data and learning the prior."""
