"""Sparse Cholesky factorization, its ordering and the selected inverse. Nothing here knows of models."""
