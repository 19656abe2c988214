"""From files and data frames to tables, pedigrees and structures."""
