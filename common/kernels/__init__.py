"""Compiled loops. Numba compiles each once; later runs load its machine code without importing numba."""
