"""The parts of a posterior: Gaussians for single models, and their average."""
