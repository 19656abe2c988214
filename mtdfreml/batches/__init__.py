"""Many analyses of one data set, and the workers that run them."""
