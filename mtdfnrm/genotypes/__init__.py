"""Files of genotypes: reading them, checking their quality, and scoring animals from them."""
