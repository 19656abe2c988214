"""Prediction error variances without a factorization, in time linear in the number of animals."""
