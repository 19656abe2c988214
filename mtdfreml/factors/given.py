"""given(): a user's own matrix, or its inverse."""

from collections.abc import Sequence
from dataclasses import replace

from common.structures.structure import Structure
from mtdfprep.levels import Levels, Population
from mtdfprep.model import Mention
from mtdfprep.strings.factors import ColumnOf
from mtdfprep.strings.syntax import Token
from mtdfreml.factors.factor import FactorKind
from mtdfreml.inputs.matrices import matrix_of
from mtdfreml.inputs.sources import Sources


class GivenMatrix(FactorKind):
    name, help = "given", "The matrix in the file, or its inverse"
    usage = (
        'given(column, "file") or given(column, "file", inverse), with the file of IDs after the first if it has none'
    )
    argument_counts, takes_sums, reads_files, may_be_additive, is_brief = (2, 3, 4), True, True, True, True

    def read(self, mention: Mention, rest: Sequence[Token], column_of: ColumnOf) -> Mention:
        ids = [token for token in rest[1:] if token.text != "inverse"]
        if ids[1:] or (ids and ids[0].kind != "text"):
            raise ids[-1].error("only a file of IDs, in quotes, and the word inverse can follow the file.")
        return replace(mention, arguments=(rest[0].text, ids[0].text if ids else "", len(rest) > 1 + len(ids)))

    def levels(self, mention: Mention, sources: Sources) -> Levels:
        structure = sources.once((self.name, mention.arguments), lambda: self._structure(mention, sources))
        sources.apply_missing_codes(mention.columns, structure.levels)
        return Population(structure, ids=structure.levels, where=structure.name)

    def _structure(self, mention: Mention, sources: Sources) -> Structure:
        from mtdfnrm.structures.given import given

        file, id_file, is_inverse = mention.arguments
        ids = sources.file(id_file, mention) if id_file else None
        sources.listener.progress(f"reading {file}")
        elements = matrix_of(sources.file(file, mention), ids, file, sources.file_options)
        sources.listener.progress(f"checking and inverting {file}")
        structure, warnings = given(elements, is_inverse, sources.memory)
        sources.warn(warnings)
        return structure
