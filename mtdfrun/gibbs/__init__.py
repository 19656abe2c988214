"""Draws from the posterior of the (co)variances and the effects."""
