"""Ways to solve the equations. They know effects, matrices and structures, and nothing of how a model was written."""
