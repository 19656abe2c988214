"""The single step through marker effects, as pieces of conjugate gradients."""
