"""What is fitted: from a table and a model to a design."""
