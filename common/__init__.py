"""What at least two of the three programs use."""

VERSION = "1.0.0"
