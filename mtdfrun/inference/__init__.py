"""What follows from a fit: standard errors, the verdict, contrasts and predictions."""
