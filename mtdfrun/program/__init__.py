"""The questions, numbered files and log of mtdfrun."""
