"""Covariance structures other than the pedigree's, a file each."""
