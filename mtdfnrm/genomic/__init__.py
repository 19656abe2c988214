"""Relationships from genotypes: G, and H of the single step."""
