"""What the machine offers: cores, memory, and a place to keep compiled kernels."""
