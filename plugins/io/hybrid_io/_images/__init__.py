"""Frames, their motion, and the image that is made of them."""
