"""The numbered files of results."""
