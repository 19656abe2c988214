"""Searches that need no factorization, and so have no likelihood to go by."""
