"""Who is related: pedigrees, and the other covariance structures between levels."""
