"""Solutions without a factorization: preconditioned conjugate gradients by iteration on data."""
