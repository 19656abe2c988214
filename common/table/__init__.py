"""The one reader of pedigree and data files."""
