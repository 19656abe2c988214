"""The flags of each verb. Each is a key, and is None unless it is given, so that a model file's value stands."""

import argparse
import os
import re
from typing import Any

from common import VERSION, flags
from common.flag_hints import HintingParser

EXAMPLE = 'mtdfreml fit "weight = sex + animal(id)" --data lambs.csv --pedigree pedigree.csv'
FACTORS = """\
A model has one equation to a trait, separated by ';'. Terms are joined by +, and their factors by *.
  fixed:   herd   class(dose)   cov(age)   poly(age, 2)   leg(dim, 2)
  random:  animal(id)   animal(dam)   iid(litter)   ar1(year)   given(id, "file")   mqtl(id, "file")
           genomic(id)   single_step(id)"""


class _ByName(argparse.Action):
    """NAME=VALUE, any number of times. With `const`, the value is numbers separated by commas."""

    def __call__(self, _parser: Any, namespace: argparse.Namespace, text: Any, _flag: str | None = None) -> None:
        name, equals, value = (part.strip() for part in text.partition("="))
        try:
            if not equals:
                raise ValueError
            parsed = [float(number) for number in value.replace(":", ",").split(",")] if self.const else value
        except ValueError:
            raise argparse.ArgumentError(self, f"write it as {self.metavar}") from None
        setattr(namespace, self.dest, (getattr(namespace, self.dest) or {}) | {name: parsed})


class _Start(argparse.Action):
    """A file, or one matrix. Its rows are separated by semicolons, or written in brackets as in a model file."""

    def __call__(self, _parser: Any, namespace: argparse.Namespace, text: Any, _flag: str | None = None) -> None:
        name, equals, value = (part.strip() for part in text.rpartition("="))
        if not equals or os.path.exists(text) or text.lower().endswith(".json"):
            namespace.start = text
            return
        try:
            rows = re.sub(r"\]\s*,\s*\[", ";", value).strip("[ ]").split(";")
            matrix = [[float(number) for number in row.replace(",", " ").split()] for row in rows]
        except ValueError:
            raise argparse.ArgumentError(self, 'write a matrix as "residual=4" or "animal=2,0.5;0.5,1"') from None
        namespace.start_values = getattr(namespace, "start_values", {}) | {name.strip("\"'"): matrix}


def parser() -> argparse.ArgumentParser:
    whole = HintingParser(
        prog="mtdfreml",
        description="Heritabilities, genetic correlations and breeding values, from a model string.",
        epilog=f"For example: {EXAMPLE}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    whole.add_argument("--version", action="version", version=f"mtdfreml {VERSION}")
    verbs = whole.add_subparsers(dest="verb", required=True, metavar="VERB")

    def verb(name: str, purpose: str, epilog: str | None = None) -> argparse.ArgumentParser:
        layout = argparse.RawDescriptionHelpFormatter
        return verbs.add_parser(
            name, help=purpose, description=purpose, epilog=epilog, formatter_class=layout, allow_abbrev=False
        )

    fit = verb("fit", "estimate the (co)variances by REML, then solve", FACTORS)
    _analysis_flags(fit)
    flags.add_search_flags(fit, "the search", "ai", "ample")
    fit.add_argument("--against", metavar="FILE.json", help="likelihood ratio test against the JSON of another fit")
    _analysis_flags(verb("solve", "solve at given (co)variances", FACTORS))
    sample = verb("sample", "draw from the posterior, also of threshold traits", FACTORS)
    _model_flags(sample)
    _sampling_flags(sample)
    for own in (fit, sample):
        own.add_argument("--hold", action="append", metavar="MATRIX", help="keep this matrix at its starting values")
        own.add_argument("--checkpoint", metavar="FILE", help="keep the run here, and go on from it if it exists")
    _batch_verb(verb("batch", "run many analyses of one data set: by default each trait alone", FACTORS))
    _worker_flags(sample)
    _pedigree_verb(verb("pedigree", "check a pedigree, compute inbreeding, prune it, and assign groups"))
    _predict_verb(verb("predict", "score genotyped animals from saved marker effects"))
    return whole


def _input_flags(parser: argparse.ArgumentParser, models: str | None = None) -> Any:
    """Returns the group of flags for genotypes. `models` is ? if there need be no model."""
    flag = parser.add_argument
    flag("model", nargs=models, help="a model string, or a TOML model file whose keys the flags override")
    flag("--data", metavar="FILE", help="the records: text, CSV, xlsx or Parquet")
    flag("--pedigree", metavar="FILE", help="animal, sire and dam")
    flag("--weights", metavar="COLUMN", help="divides each record's residual variance")
    flag("--residual-by", metavar="COLUMN", help="a residual matrix for each of its levels")
    flag(
        "--start",
        action=_Start,
        metavar="FILE.json|NAME=ROWS",
        help='the (co)variances of an earlier run, or of one matrix: "animal=2,0.5;0.5,1". It may be repeated',
    )
    flag("--add-dams", action="store_true", default=None, help="keep records with an unknown dam, by giving each one")
    flag(
        "--inbreeding",
        type=flags.yes_no,
        nargs="?",
        const=True,
        metavar="true|false",
        help="count it in A-inverse (default: true)",
    )
    flag("--no-inbreeding", dest="inbreeding", action="store_false", default=None, help="as BLUPF90's add_animal")
    _file_flags(parser)
    return flags.add_genomic_flags(parser, "for genomic() and single_step()")


def _model_flags(parser: argparse.ArgumentParser) -> Any:
    """Returns the group of flags for output."""
    _input_flags(parser).add_argument(
        "--marker-effects",
        action=argparse.BooleanOptionalAction,
        help="in the tables and the page, with z and p (default: unless long)",
    )
    output = (group := flags.add_output_flags(parser)).add_argument
    output(
        "--function", dest="functions", action=_ByName, metavar="NAME=FORMULA", help='such as "h2=animal[1,1]/P[1,1]"'
    )
    output("--at", action=_ByName, const=True, metavar="COVARIATE=X,Y", help="points of a random regression to report")
    output("--total", action=_ByName, const=True, metavar="COVARIATE=LOW,HIGH", help="also report its sum over a range")
    output("--description", metavar="TEXT", help="a title for the results")
    output("--verbose", action="store_true", default=None, help="say how each file was read")
    return group


def _analysis_flags(parser: argparse.ArgumentParser) -> None:
    output = _model_flags(parser).add_argument
    output(
        "--pev", action="store_true", default=None, help="insist on SEP and accuracies (default: if they fit in memory)"
    )
    output("--no-pev", dest="pev", action="store_false", default=None, help="save their time")
    output("--wald", action=argparse.BooleanOptionalAction, help="test the fixed terms (default: in small models)")
    output("--contrast", dest="contrasts", action="append", metavar="SUM", help='such as "sex[M] - sex[F]"')
    output("--answers", metavar="FOLDER", help="write files and answers for mtdfnrm, mtdfprep and mtdfrun")
    flags.add_solver_flags(parser)


def _sampling_flags(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument_group("the chains").add_argument
    flag("--thresholds", metavar="TRAITS", help="those that are ordered categories, separated by commas")
    flag("--sampler", choices=flags.SAMPLERS, help="(default: by the size and kind of the model)")
    for name, purpose in {
        "--seed": "makes the draws repeat (default: a new one, which is printed)",
        "--chains": "(default: 4)",
        "--iterations": "of each chain, with the burn-in (default: until converged)",
        "--burn-in": "(default: until the chains agree)",
        "--thin": "keep every Nth iteration (default: so that at most 4000 draws are kept of a chain)",
        "--max-iterations": "give up there (default: 20,000 of the marginal sampler, 200,000 of the others)",
    }.items():
        flag(name, type=int, metavar="N", help=purpose)
    flags.add_machine_flags(parser.add_argument_group("the machine"))


def _worker_flags(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument_group("the workers, through Dask").add_argument
    flag("--workers", type=int, metavar="N", help="local processes (default for batch: one to a core)")
    flag("--scheduler", metavar="ADDRESS", help="of a cluster, whose workers have this release installed")


def _batch_verb(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument_group("the analyses").add_argument
    flag("--pairs", action="store_true", default=None, help="all pairs of traits, assembled into full matrices")
    flag("--models", nargs="+", action="extend", metavar="MODEL", help="these, ranked by AIC where that is valid")
    flag("--folds", type=int, metavar="N", help="cross-validate, with animals at random unless --fold-by is given")
    flag("--fold-by", metavar="COLUMN", help="keep its levels together; family is by sire. With --born-from, the date")
    flag("--born-from", metavar="DATE", help="validate on the animals born from this year or date on")
    _worker_flags(parser)
    flag = parser.add_argument_group("output").add_argument
    flag("--json", metavar="FILE", help="write the results for scripts")
    flag("--csv", metavar="FOLDER", help="write them as tidy tables")
    flag("--checkpoint", metavar="FOLDER", help="keep each result here, and reuse those whose inputs are the same")
    flag("--description", metavar="TEXT", help="a title for the results")
    _input_flags(parser, "?")
    parser.add_argument("--hold", action="append", metavar="MATRIX", help="keep this matrix at its starting values")
    flags.add_search_flags(parser, "the search", "ai", "ample")
    flags.add_solver_flags(parser)


def _pedigree_verb(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("pedigree", help="text, CSV, xlsx or Parquet")
    parser.add_argument("--data", metavar="FILE", help="the records, for --prune and --add-founders")
    parser.add_argument("--ids", metavar="COLUMNS", help="those of the data that hold IDs (default: by the header)")
    parser.add_argument("--output", metavar="FILE.csv", help="write the prepared pedigree, with inbreeding and depth")
    parser.add_argument("--json", metavar="FILE", help="write the summary and every problem")
    _file_flags(parser)


def _predict_verb(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("effects", help="marker_effects.csv of a fit, or its folder")
    parser.add_argument("--genotypes", metavar="FILE", required=True, help="PLINK .bed or .raw, VCF, text or a table")
    parser.add_argument("--output", metavar="FILE.csv", help="write the scores there (default: on the screen)")
    parser.add_argument("--threads", type=int, metavar="N", help="cores to use (default: all that are allowed)")
    flags.add_encoding_flag(parser)


def _file_flags(parser: argparse.ArgumentParser) -> None:
    group = flags.add_table_flags(parser)
    group.add_argument("--pedigree-sheet", metavar="NAME", help="the sheet that holds the pedigree")
    group.add_argument("--columns", metavar="NAMES", help="for data without a header, separated by blanks")
    group.add_argument("--missing", action="append", metavar="CODE", help="a missing code, besides NA, . and nothing")
    flags.add_encoding_flag(group)
    group = parser.add_argument_group("the pedigree")
    flag = group.add_argument
    flag("--pedigree-columns", metavar="NAMES", help="of animal, sire and dam (default: by the header, else 1 2 3)")
    flag("--sex", metavar="COLUMN", help="to check parents by (default: by the header)")
    flag(
        "--birth", metavar="COLUMN", help="year or date, to check parents and assign groups by (default: by the header)"
    )
    flag("--groups", type=int, metavar="N", help="the number of genetic groups that stand for unknown parents")
    flag(
        "--group-years",
        type=_years,
        metavar="N|Y,Y",
        help="make a group of every N years of birth, or from each year Y",
    )
    flag("--generations", type=int, metavar="N", help="prune to so many generations of ancestors")
    flags.add_unknown_flag(group)
    for name, purpose in {
        "--maternal-grandsire": "the third column is the maternal grandsire, for a sire model",
        "--prune": "keep only recorded animals and their ancestors",
        "--add-founders": "add recorded animals that the pedigree lacks, without parents",
        "--drop-incomplete": "leave out their records instead, and pedigree lines without an ID or in conflict",
    }.items():
        flag(name, action="store_true", default=None, help=purpose)
    parser.set_defaults(encoding=None, unknown=None)


def _years(text: str) -> int | list[int]:
    try:
        return [int(year) for year in text.split(",") if year] if "," in text else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError("give a number of years, or years separated by commas") from None
