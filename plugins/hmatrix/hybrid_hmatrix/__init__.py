"""A hierarchical-matrix covariance for scattered points."""
