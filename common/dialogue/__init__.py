"""Questions and answers, at a terminal or from a pipe."""
