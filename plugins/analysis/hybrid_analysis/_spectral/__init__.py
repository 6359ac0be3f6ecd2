"""Factorisations of small problems."""
