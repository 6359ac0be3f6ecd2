"""Multi-frame super-resolution: the forward model and registration."""
