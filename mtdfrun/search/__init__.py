"""Searches for the maximum of the likelihood, a file each, behind the interface in `interface`."""
