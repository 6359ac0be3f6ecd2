"""What the picture itself shows of its blur and of its light."""
