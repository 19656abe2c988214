"""Remembers what each result file was computed from, so that one left from another analysis is pointed out."""

import contextlib
import json
from collections.abc import Collection, Mapping
from pathlib import Path

from common.files.folder import Batch

ORIGINS = Path(".mtdf-origins")


def note_origins(batch: Batch, current: Mapping[Path, str], also_current: Collection[Path] = ()) -> list[str]:
    """`current` has the fingerprint that each file would have if written now. Warns of those that differ."""
    known: dict[str, str] = {}
    with contextlib.suppress(OSError, ValueError, TypeError):  # it only serves the warning
        known = dict(json.loads(ORIGINS.read_bytes()))
    known |= {path.name: mark for path, mark in current.items() if path in batch or path in also_current}
    batch.write_lines(ORIGINS, [json.dumps(known)])
    stale = [path.name for path, mark in current.items() if path.exists() and known.get(path.name) != mark]
    if not stale:
        return []
    return [f"left from an earlier analysis, and not among these results: {', '.join(stale)}. Move or delete them."]
