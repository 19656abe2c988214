"""The flags of each verb. Each is a key, and is None unless it is given, so that a model file's value stands."""

import argparse
import os
import re
from typing import Any

from common import VERSION, flags
from common.flag_hints import HintingParser
from common.genotypes.settings import OF_G, OF_H, OF_READING, OF_RESULTS
from mtdfreml.keys import ANALYSES, KEYS, METHOD, PEDIGREE, SECTIONS, TABLE
from mtdfrun.searches import SEARCHES

EXAMPLE = 'mtdfreml fit "weight = sex + animal(id)" --data lambs.csv --pedigree pedigree.csv'
MODELS = """\
A model has one equation to a trait, separated by ';'. Terms are joined by +, and their factors by *.
The fixed factors:  herd   class(dose)   cov(age)   poly(age, 2)   leg(dim, 2)

The random factors, with the relationships among their levels:
{factors}
A random factor may hold a sum, as in animal(sire + 0.5*mgs), and "as NAME" gives a term a matrix of its own.

The forms of a matrix:
{forms}"""
PURPOSES = {
    "fit": "estimate the (co)variances by REML, then solve",
    "solve": "solve at given (co)variances",
    "sample": "draw from the posterior, also of threshold traits",
    "batch": "run many analyses of one data set: by default each trait alone",
    "pedigree": "check a pedigree, compute inbreeding, prune it, and assign groups",
    "predict": "score genotyped animals from saved marker effects",
}


class _VerbParser(HintingParser):
    def format_help(self) -> str:
        """Lists the factors and forms only when help is asked for, since their registries load NumPy."""
        if self.epilog == MODELS:
            from common.forms.registry import FORMS, usage
            from mtdfreml.factors.registry import FACTORS

            self.epilog = MODELS.format(
                factors="\n".join(f"  {kind.usage.partition(' or ')[0]:<27}{kind.help}" for kind in FACTORS.values()),
                forms="\n".join(f"  {usage(form):<27}{form.help}" for form in FORMS),
            )
        return super().format_help()


class _ByName(argparse.Action):
    """NAME=VALUE, any number of times. With `const`, the value is numbers separated by commas."""

    def __call__(self, _parser: Any, namespace: argparse.Namespace, text: Any, _flag: str | None = None) -> None:
        name, equals, value = (
            part.strip() for part in (text.rpartition if self.dest == "form" else text.partition)("=")
        )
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
    verbs = whole.add_subparsers(dest="verb", required=True, metavar="VERB", parser_class=_VerbParser)
    for verb, purpose in PURPOSES.items():
        layout, epilog = argparse.RawDescriptionHelpFormatter, MODELS if verb in ANALYSES else None
        of_verb = verbs.add_parser(
            verb, help=purpose, description=purpose, epilog=epilog, formatter_class=layout, allow_abbrev=False
        )
        sections = _add_declared(of_verb, verb)
        _add_shared(of_verb, verb, sections)
    return whole


def _add_declared(parser: argparse.ArgumentParser, verb: str) -> dict[str, Any]:
    """Adds the flags that the keys declare, and returns the sections of the help."""
    declared = [(name, key.flag) for name, key in KEYS.items() if key.flag and verb in (key.flag.verbs or key.verbs)]
    titles = (title for title in SECTIONS if any(flag.section == title for _, flag in declared))
    sections = {title: parser.add_argument_group(title) for title in titles}
    for name, flag in declared:
        add, spelled = sections[flag.section].add_argument, (flag.name or name).replace("_", "-")
        usual = {"": "switch", "N": "whole", "true|false": "true|false"}.get(
            flag.value, "pair" if "=" in flag.value else "text"
        )
        value: dict[str, Any] = {"metavar": flag.value} if flag.value else {}
        add(f"--{spelled}", dest=name, default=None, help=flag.help, **value, **KINDS[flag.kind or usual])
        if usual == "true|false":
            add(f"--no-{spelled}", dest=name, action="store_false", default=None, help=f"the same as --{spelled} false")
    return sections


def _add_shared(parser: argparse.ArgumentParser, verb: str, sections: dict[str, Any]) -> None:
    """Adds the verb's own argument, and the flags that mean the same in the three programs."""
    if verb == "predict":
        parser.add_argument("effects", help="marker_effects.csv of a fit, or its folder")
        flags.add_genomic_flags(parser, "of the animals to score", OF_READING)
        parser.add_argument("--threads", type=int, metavar="N", help="cores to use (default: all that are allowed)")
        flags.add_encoding_flag(parser)
        return
    flags.add_encoding_flag(sections[TABLE])
    flags.add_table_flags(parser)
    flags.add_unknown_flag(sections[PEDIGREE])
    parser.set_defaults(encoding=None, unknown=None)
    if verb == "pedigree":
        parser.add_argument("pedigree", help="text, CSV, xlsx or Parquet")
        return
    purpose = "a model string, or a TOML model file whose keys the flags override"
    parser.add_argument("model", nargs="?" if verb == "batch" else None, help=purpose)
    flags.add_genomic_flags(parser, "for genomic() and single_step()", OF_READING, OF_G, OF_H, OF_RESULTS)
    if verb in ("fit", "solve"):
        purpose = "print the method, its time and its memory, and stop"
        sections[METHOD].add_argument("--plan", action="store_true", help=purpose)
    if verb in ("fit", "batch"):
        flags.add_search_flags(parser, "the search", list(SEARCHES), "ai", "ample")
    if verb == "sample":
        flags.add_machine_flags(parser.add_argument_group("the machine"))
    else:
        flags.add_solver_flags(parser)


def _years(text: str) -> int | list[int]:
    try:
        return [int(year) for year in text.split(",") if year] if "," in text else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError("give a number of years, or years separated by commas") from None


KINDS: dict[str, dict[str, Any]] = {  # of flag, as argparse reads them
    "text": {},
    "whole": {"type": int},
    "years": {"type": _years},
    "switch": {"action": "store_true"},
    "either": {"action": argparse.BooleanOptionalAction},
    "true|false": {"type": flags.yes_no, "nargs": "?", "const": True},
    "repeated": {"action": "append"},
    "several": {"action": "extend", "nargs": "+"},
    "pair": {"action": _ByName},
    "numbers": {"action": _ByName, "const": True},
    "start": {"action": _Start},
}
