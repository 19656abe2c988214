"""The sparse mixed model equations, by Cholesky factorization."""
