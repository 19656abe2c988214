"""Model strings: parsed, never evaluated, then bound to the columns of a table."""
