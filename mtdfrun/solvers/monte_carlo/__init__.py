"""What REML needs, from solutions by iteration alone."""
