"""The two containers of stored files. Both carry a format version and show damage.

A document is JSON text with a checksum. An archive is NumPy's npz, whose members have a CRC each.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from common.errors import UserError
from common.files.folder import Batch

FORMAT = 1


def fingerprint(*parts: np.ndarray | bytes | str) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
        else:
            digest.update(part.encode() if isinstance(part, str) else part)
    return digest.hexdigest()[:32]


class UnusableFile(UserError):
    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(f"{cause}. {remedy}")
        self.cause = cause


@dataclass(frozen=True)
class StoredFile:
    """A numbered file, and what to tell a user who has no good copy of it."""

    path: Path
    remedy: str

    def error(self, cause: str) -> UnusableFile:
        return UnusableFile(f"{self.path} {cause}", self.remedy)

    def require(self) -> Path:
        if not self.path.is_file():
            raise self.error("is not in this folder")
        return self.path

    def write_document(self, batch: Batch, content: Mapping[str, Any]) -> None:
        document = {"name": self.path.name, "format": FORMAT, **content}
        batch.write_lines(self.path, [json.dumps({**document, "checksum": _checksum(document)}, indent=1)])

    def read_document(self) -> dict[str, Any]:
        try:
            document = json.loads(self.require().read_bytes())
            self._check_identity(document["name"], document["format"])
            intact = document.pop("checksum") == _checksum(document)
        except (ValueError, LookupError, TypeError, RecursionError):
            raise self.error("is cut short, damaged, or was written by another program") from None
        if not intact:
            raise self.error("is damaged or has been edited")
        return dict(document)

    def write_archive(self, batch: Batch, arrays: Mapping[str, Any]) -> None:
        with batch.open(self.path) as stream:
            np.savez(stream, name=self.path.name, format=FORMAT, members=len(arrays), **arrays)

    def read_archive(self) -> dict[str, Any]:
        with self.require().open("rb") as stream:
            try:
                with np.load(stream, allow_pickle=False) as archive:
                    self._check_identity(archive["name"].item(), archive["format"].item())
                    arrays = {name: archive[name] for name in archive.files}
                    if len(arrays) != arrays["members"] + 3 or archive.zip.testzip() is not None:
                        raise ValueError("a member is lost or changed")
                return {name: array.item() if array.ndim == 0 else array for name, array in arrays.items()}
            except (UserError, MemoryError):
                raise
            except Exception:  # zipfile and NumPy raise a dozen kinds for a damaged file
                raise self.error("is cut short, damaged, or was written by another program") from None

    def _check_identity(self, name: str, version: int) -> None:
        if version > FORMAT:
            raise UnusableFile(
                f"{self.path} has format version {version}, and this release reads up to version {FORMAT}",
                f"Install a newer release, or make the file again: {self.remedy}",
            )
        if name != self.path.name:
            raise self.error(f"holds the contents of {name}")


def _checksum(document: Mapping[str, Any]) -> str:
    return fingerprint(json.dumps(document, sort_keys=True))
