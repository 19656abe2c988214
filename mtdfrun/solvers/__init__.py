"""Ways to solve the equations. They know records and terms, and nothing of the model."""
