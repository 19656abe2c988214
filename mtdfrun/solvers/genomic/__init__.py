"""Exact methods for a term whose G comes from markers alone, and so has no inverse."""
