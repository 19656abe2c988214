"""From a pedigree to recoded IDs, inbreeding, A-inverse and log|A|."""
