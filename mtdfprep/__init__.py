"""From a data file and a model to recoded records and equation numbers."""
