"""How the levels of a random term covary: the protocol, and the kinds that more than one stage needs."""
