"""Keep the programs that XLA compiles in a folder, so that later runs of the command need not compile them again.

JAX's persistent compilation cache writes and reads the entries. But JAX never replaces an entry that it cannot read,
and its own limit on the folder's size needs a lock on every read. So this module deletes damaged entries, and trims the
folder after each run.
"""

import contextlib
import os
import re
import zlib
from pathlib import Path
from typing import NamedTuple

MOST_BYTES = 256 << 20  # the default limit, which holds some thousands of programs
UNREADABLE = r"Error reading persistent compilation cache entry for '(\w+)'"  # how JAX's warning starts


def _is_whole(entry: Path) -> bool:
    """Return whether the entry can be decompressed, which one that was only partly written cannot."""
    try:
        zlib.decompress(entry.read_bytes())
    except zlib.error:
        return False
    return True


class Cache(NamedTuple):
    """The folder of compiled programs, with the rules for deleting from it."""

    folder: Path
    limit: int | None  # in bytes; None for no limit
    pattern: str  # a glob for the files that may be deleted

    def mend(self, warning: str) -> None:
        """Delete the damaged entry if this warning is JAX's report of one, so that JAX can store the program anew.

        The warning names only the function. If none of that function's entries is visibly damaged, all are deleted.
        """
        if match := re.match(UNREADABLE, warning):
            with contextlib.suppress(OSError):  # another run may be doing the same
                alike = list(self.folder.glob(f"{match[1]}-*-cache"))
                for entry in [entry for entry in alike if not _is_whole(entry)] or alike:
                    entry.unlink(missing_ok=True)

    def trim(self) -> None:
        """Delete the least recently used entries until the folder is within its limit."""
        if self.limit is None:
            return
        with contextlib.suppress(OSError):
            entries = {entry: entry.stat() for entry in self.folder.glob(self.pattern) if entry.is_file()}
            excess = sum(stat.st_size for stat in entries.values()) - self.limit
            for entry in sorted(
                entries, key=lambda entry: max(entries[entry].st_atime, entries[entry].st_mtime)
            ):
                if excess > 0:
                    entry.unlink(missing_ok=True)
                    excess -= entries[entry].st_size


def _own_folder() -> Path | None:
    """Return jaxlife's folder in the user's cache, creating it if need be, or None if it cannot be written to."""
    with contextlib.suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxlife"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return folder if os.access(folder, os.W_OK) else None
    return None


def turn_on() -> Cache | None:
    """Turn on JAX's persistent compilation cache and return it, or return None if there is no folder for it.

    The setting affects the whole process, so only the command line calls this. A folder that the user names in
    `JAX_COMPILATION_CACHE_DIR` may be shared with other programs. It therefore has no limit by default, and only JAX's
    own entries may be deleted from it.
    """
    import jax

    named = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if not (folder := named or _own_folder()):
        return None
    stated = os.environ.get("JAX_COMPILATION_CACHE_MAX_SIZE")
    limit = int(stated) if stated else -1 if named else MOST_BYTES
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_compilation_cache_max_size", -1)  # its own limit needs a lock on every read
    return Cache(Path(folder), None if limit < 0 else limit, "*-cache" if named else "*")
