"""Gauss-Seidel with residual updates: one effect at a time, on the data."""
