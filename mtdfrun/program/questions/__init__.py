"""The questions of mtdfrun."""
