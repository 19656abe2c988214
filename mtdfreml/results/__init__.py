"""What the functions return, and the questions that it answers."""
