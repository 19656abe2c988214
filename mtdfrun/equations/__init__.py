"""The mixed model equations: their parameters, terms, coefficients and constraints."""
