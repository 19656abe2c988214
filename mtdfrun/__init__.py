"""REML estimates, solutions and their sampling variances."""
