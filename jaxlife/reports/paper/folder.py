"""Write a paper's files into a folder without ever replacing one that the user made or changed.

A hidden record lists each file that was written, with a digest of its content. A later run may replace or remove only
the files that still match it.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from jaxlife.core.status import listing
from jaxlife.simulation.storage import write_atomically

_RECORD = ".jaxlife-paper.json"
_FORMAT = {"format": "jaxlife paper", "version": 1}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class Folder:
    """The folder of one paper. Opening it checks at once that none of the `names` of its files is taken."""

    def __init__(self, path: str | os.PathLike[str], names: Iterable[str]) -> None:
        self.path, self._names = Path(path), list(names)
        if self.path.exists() and not self.path.is_dir():
            raise NotADirectoryError(f"{self.path} is a file. Give a folder for the paper's results.")
        self._check()
        self.path.mkdir(parents=True, exist_ok=True)
        if not os.access(self.path, os.W_OK):
            raise PermissionError(f"The folder {self.path} cannot be written to. Choose another.")

    def _recorded(self) -> dict[str, list[str]] | None:
        """Return the digests that each file may have, or None if the record's own name is taken by another file."""
        if not os.path.lexists(path := self.path / _RECORD):
            return {}
        try:
            record = json.loads(path.read_bytes())
            return dict(record["files"]) if record["format"] == _FORMAT["format"] else None
        except (OSError, ValueError, TypeError, KeyError):
            return None

    def _own(self) -> dict[str, str]:
        """Return the digest of each file in the folder that an earlier run wrote and that has not changed since."""
        recorded = self._recorded() or {}
        files = [
            path
            for path in self.path.glob("*")
            if path.name in recorded and path.is_file() and not path.is_symlink()
        ]
        return {
            path.name: digest
            for path in files
            if (digest := _digest(path.read_bytes())) in recorded[path.name]
        }

    def _taken(self) -> list[str]:
        own = self._own()
        taken = [name for name in self._names if name not in own and os.path.lexists(self.path / name)]
        return taken + [_RECORD] * (self._recorded() is None)

    def _check(self) -> None:
        if taken := self._taken():
            raise FileExistsError(
                f"The folder {self.path} has {listing(taken)}, which jaxlife did not make or which changed since. "
                "Nothing was overwritten. Move that away, or choose another folder."
            )

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write the files, and remove those of an earlier run that this one does not have."""
        self._check()  # again, since the computations took a while
        earlier = self._own()

        def record(digests: Mapping[str, list[str]]) -> None:
            write_atomically(self.path / _RECORD, json.dumps(_FORMAT | {"files": digests}, indent=1).encode())

        # Both versions of a file count as ours until the end, so that an interrupted run can be repeated.
        new = {name: [_digest(content)] for name, content in files.items()}
        record({name: [*new.get(name, []), earlier.get(name, "")] for name in [*new, *earlier]})
        for name, content in files.items():
            write_atomically(self.path / name, content)
        for name in set(earlier) - set(files):
            (self.path / name).unlink()
        record(new)
