"""Reads the JSON of an earlier run."""

import json
from pathlib import Path
from typing import Any

from common.errors import DataError
from mtdfrun.results.json_file import FORMAT


def read_result(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_bytes())
        version, _ = stored["format"] + 0, stored["estimates"].items()
        if not all(isinstance(label, str) for labels in stored.get("labels", {}).values() for label in labels):
            raise ValueError
        if not all(isinstance(item, dict) for part in stored.get("meanings", {}).values() for item in part.values()):
            raise ValueError
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise DataError(f"{path} is not a result that --json wrote, or is damaged. Write it again.") from None
    if version > FORMAT:
        raise DataError(f"{path} has format {version}, and this release reads up to {FORMAT}. Install a newer release.")
    return dict(stored)
