"""Which fixed equations depend on others, and a sound basis for those that nearly do."""
