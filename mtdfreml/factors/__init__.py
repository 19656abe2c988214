"""The random factors of a model string, a file each. `registry` lists them."""
