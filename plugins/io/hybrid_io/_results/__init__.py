"""Saved results, and their exports."""
