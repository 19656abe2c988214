"""Genotype files, their quality, and the relationships G and H."""
