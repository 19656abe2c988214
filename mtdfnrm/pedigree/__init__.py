"""From the lines of a pedigree to inbreeding and A-inverse."""
