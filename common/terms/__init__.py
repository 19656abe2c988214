"""What a model is made of: effects, their roles, and the random terms and residuals that say how they vary."""
