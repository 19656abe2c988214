"""The numbered files that the programs exchange, each reader beside its writer."""
