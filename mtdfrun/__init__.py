"""How it is solved: from a design to estimates, solutions and their errors. `analysis` is the way in."""
