"""The verb predict: new genotypes times saved marker effects."""

from pathlib import Path

import numpy as np

from common.errors import DataError, ModelError
from common.files.csv_table import write_csv
from common.files.folder import Batch
from common.genotypes.packed import MarkerMap
from common.labels import Labels
from common.machine.resources import available_cores
from common.table.options import TableOptions
from common.table.table import Wanted
from common.tidy import Tidy
from mtdfnrm.genomic.matching import SavedMarkers
from mtdfnrm.genomic.scoring import SavedEffects, score
from mtdfreml.files import check_files, effects_file
from mtdfreml.inputs.genotypes import genotypes_of
from mtdfreml.inputs.tables import column_of, open_table
from mtdfreml.keys import Options
from mtdfreml.observing import Listener

TEXTS, NUMBERS = ("marker", "allele", "other_allele", "term"), ("frequency", "effect")
FURTHER = ("chromosome", "position", "base", "panel")  # that a table may lack
COLUMNS = ("ID", "effect", "PBV", "call_rate")


def predictions(options: Options, listener: Listener) -> Tidy:
    """Scores the animals, and writes the predictions if `output` is named."""
    if options.genotypes is None or options.effects is None:
        raise ModelError("predict needs marker effects, and the animals to score. Name those with --genotypes.")
    check_files(options)
    saved = _saved(options, listener)
    genotypes = genotypes_of(options, listener.progress)
    listener.pause()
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


def _saved(options: Options, listener: Listener) -> SavedEffects:
    given = getattr(options.effects, "marker_effects", options.effects)
    given = effects_file(given) if isinstance(given, Path) else given
    source = open_table(given, "marker effects", TableOptions(options.encoding), expected=(*TEXTS, *NUMBERS))
    texts, numbers = ([column_of(source, name, "marker effects") for name in names] for names in (TEXTS, NUMBERS))
    further = {name: source.header.index(name) for name in FURTHER if name in source.header}
    texts += [further.pop("chromosome")] if "chromosome" in further else []
    reals = [*numbers, *further.values()]
    table = source.read(Wanted(max(texts + reals) + 1, texts, reals, incidental=texts))
    frequencies, effects = (table.reals[column] for column in numbers)
    positions, bases, panels = (table.reals.get(further.get(name, -1), np.zeros(len(effects))) for name in FURTHER[1:])
    wrong = np.flatnonzero(~((frequencies >= 0) & (frequencies <= 1) & np.isfinite(effects + bases)) & table.sound)
    table.faults.add(
        "A marker without an effect, or a frequency from 0 to 1",
        "save the table again.",
        wrong,
        lambda k: f"line {table.lines[k]}",
    )
    table.faults.raise_any()
    markers, alleles, others, terms, *chromosomes = (_words(table.labels[column]) for column in texts)
    names, first, row = np.unique(markers, return_index=True, return_inverse=True)
    labels = list(dict.fromkeys(terms.tolist()))
    column = np.array([labels.index(term) for term in terms.tolist()], int)
    if not labels or (np.bincount(row * len(labels) + column, minlength=len(names) * len(labels)) != 1).any():
        raise DataError(
            f"{source.name} does not have one line for each marker and term: it is cut short or edited. Save it again."
        )
    by_term = np.empty((len(names), len(labels)))
    by_term[row, column] = effects
    if "base" not in further:
        listener.warn(
            f"{source.name} has no column base. If it is from a single step, these scores differ from the breeding "
            "values of that run by a constant. Solve again to save it."
        )
    places = chromosomes[0][first].tolist() if chromosomes else (), np.nan_to_num(positions[first]).astype(np.int64)
    named = MarkerMap.of(names.tolist(), *places, alleles[first].tolist(), others[first].tolist())
    saved = SavedMarkers(source.name, named, frequencies[first], int(np.nan_to_num(panels).max()) or None)
    return SavedEffects(saved, labels, by_term, bases[np.unique(column, return_index=True)[1]])


def _words(labels: Labels) -> np.ndarray:
    return np.where(labels.missing, "", np.array(labels.as_typed(), str))
