"""Files that hold a study's outcomes: NumPy archives with a JSON header, and never a pickle.

docs/simulation.md specifies the format. An array that older releases can ignore may be added, such as `reason`.
Any other change needs a new version, and a reader for the old one.
"""

import io
import json
import os
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from jaxlife.core.reasons import known_reasons
from jaxlife.simulation.outcomes import Outcomes

FORMAT_VERSION = 1


class DamagedFileError(ValueError):
    """A file is incomplete or corrupt, or was not written by jaxlife."""


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file so that it is either unchanged or complete, at whatever moment the process is killed."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def stamped(kind: str, header: dict[str, Any]) -> bytes:
    """Return the header as JSON, with the format's name and version. `kind` is "study", "chunk" or "checkpoint"."""
    return json.dumps({"format": f"jaxlife {kind}", "version": FORMAT_VERSION, **header}, indent=1).encode()


def read_header(path: Path, kind: str, content: bytes) -> dict[str, Any]:
    """Parse a header that `stamped` wrote. `path` is used only in messages.

    Raise a `DamagedFileError` if it is not a header of this kind, and a `ValueError` if it has another version.
    """
    try:
        header = json.loads(content)
    except ValueError:
        header = None
    if not isinstance(header, dict) or header.get("format") != f"jaxlife {kind}":
        raise DamagedFileError(f"{path} is damaged, or is not a jaxlife {kind}.")
    if header.get("version") != FORMAT_VERSION:
        raise ValueError(f"{path} has format version {header.get('version')}, which needs a newer jaxlife.")
    return header


def write_outcomes(path: Path, kind: str, header: dict[str, Any], outcomes: Outcomes) -> None:
    """Write the outcomes and their header to one NumPy archive, atomically."""
    buffer = io.BytesIO()
    header_bytes = np.frombuffer(stamped(kind, header), np.uint8)
    np.savez(buffer, header=header_bytes, status=outcomes.status, **outcomes._asdict())
    write_atomically(path, buffer.getvalue())


def read_outcomes(path: Path, kind: str) -> tuple[dict[str, Any], Outcomes]:
    """Return the header and the outcomes that `write_outcomes` wrote.

    Raise a `DamagedFileError` if the file is of another kind, or if the archive's checksums show that it is corrupt.
    """
    content = path.read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            arrays = {
                name[: -len(".npy")]: np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
                for name in archive.namelist()
            }
        header, reason = arrays["header"].tobytes(), known_reasons(arrays.get("reason"), arrays["status"])
        outcomes = Outcomes(arrays["estimate"], arrays["low"], arrays["high"], reason)
    except (
        zipfile.BadZipFile,
        zlib.error,
        ValueError,
        KeyError,
        EOFError,
        NotImplementedError,
        RuntimeError,
    ) as error:
        raise DamagedFileError(f"{path} is damaged, or is not a jaxlife {kind}.") from error
    return read_header(path, kind, header), outcomes
