"""Limits far above real use. Beyond them an answer or a file is a mistake, and is refused at once."""

TRAITS = 50
EFFECTS_PER_TRAIT = 200  # of each kind
POLYNOMIAL_ORDER = 10
FIELDS_PER_LINE = 10_000
LINE_BYTES = 1_000_000
CELL_BYTES = 200
DESCRIPTION_LINES = 6
EQUATIONS = 2**31 - 1  # MTDF44 numbers its rows with 32 bits
LARGEST_VALUE = 1e50  # fourth powers of a trait must fit a float
PRINTED_ELEMENTS = 25_000_000  # of one block of the inverse or table of expectations
WORKBOOK_BYTES = 2**31  # unpacked
MODEL_FILE_BYTES = 10_000_000
GENOTYPE_LINE_BYTES = 64_000_000
MARKERS_ON_A_LINE = 10_000_000
