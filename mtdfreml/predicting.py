"""The verb predict: new genotypes times saved marker effects."""

from pathlib import Path

import numpy as np

from common.errors import DataError, ModelError
from common.files.csv_table import FORMULA_STARTS, write_csv
from common.files.folder import Batch, require_writable
from common.flags import memory_of
from common.labels import Labels
from common.machine.resources import available_cores
from common.table.options import TableOptions
from common.table.table import Wanted
from common.tidy import Tidy
from mtdfnrm.genomic.reading import read_genotypes
from mtdfnrm.genomic.scoring import SavedEffects, score
from mtdfreml.inputs.tables import column_of, open_table
from mtdfreml.keys import Options, require_inputs_spared
from mtdfreml.observing import Listener

TEXTS, NUMBERS = ("marker", "allele", "other_allele", "term"), ("frequency", "effect")
COLUMNS = ("ID", "effect", "PBV", "call_rate")


def predictions(options: Options, listener: Listener) -> Tidy:
    """And writes them, if `output` is named."""
    if options.genotypes is None or options.effects is None:
        raise ModelError("predict needs marker effects, and the animals to score. Name those with --genotypes.")
    saved = _saved(options)
    if options.output:
        require_writable(options.output)
        require_inputs_spared([options.output], options)
    genotypes = read_genotypes(options.genotypes, options.encoding, memory_of(options.memory))
    scores = score(saved, genotypes, options.threads or available_cores())
    for warning in scores.warnings:
        listener.warn(warning)
    pieces = [
        {"ID": genotypes.ids, "effect": term, "PBV": values, "call_rate": scores.call_rates}
        for term, values in zip(saved.terms, scores.values.T)
    ]
    if options.output:
        with Batch() as batch:
            write_csv(batch, options.output, Tidy(COLUMNS, iter(pieces)))
    return Tidy(COLUMNS, iter(pieces))


def _saved(options: Options) -> SavedEffects:
    given = getattr(options.effects, "marker_effects", options.effects)
    given = given / "marker_effects.csv" if isinstance(given, Path) and given.is_dir() else given
    source = open_table(given, "marker effects", TableOptions(options.encoding), expected=(*TEXTS, *NUMBERS))
    texts, numbers = ([column_of(source, name, "marker effects") for name in names] for names in (TEXTS, NUMBERS))
    table = source.read(Wanted(max(texts + numbers) + 1, texts, numbers, incidental=texts))
    frequencies, effects = (table.reals[column] for column in numbers)
    wrong = np.flatnonzero(~((frequencies >= 0) & (frequencies <= 1) & np.isfinite(effects)) & table.sound)
    table.faults.add(
        "A marker without an effect, or a frequency from 0 to 1",
        "save the table again.",
        wrong,
        lambda k: f"line {table.lines[k]}",
    )
    table.faults.raise_any()
    markers, alleles, others, terms = (_words(table.labels[column]) for column in texts)
    names, first, row = np.unique(markers, return_index=True, return_inverse=True)
    labels = list(dict.fromkeys(terms.tolist()))
    column = np.array([labels.index(term) for term in terms.tolist()], int)
    if not labels or (np.bincount(row * len(labels) + column, minlength=len(names) * len(labels)) != 1).any():
        raise DataError(
            f"{source.name} does not have one line for each marker and term: it is cut short or edited. Save it again."
        )
    by_term = np.empty((len(names), len(labels)))
    by_term[row, column] = effects
    return SavedEffects(source.name, names, alleles[first], others[first], frequencies[first], labels, by_term)


def _words(labels: Labels) -> np.ndarray:
    """Without the apostrophe that keeps a spreadsheet from running a cell."""
    typed = (
        word[1:] if word[:1] == "'" and word[1:].startswith(FORMULA_STARTS) else word for word in labels.as_typed()
    )
    return np.where(labels.missing, "", np.array(list(typed), str))
