"""Genotypes packed at two bits, and products with them."""
