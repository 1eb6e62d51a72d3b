"""The folder of compiled kernels. JAX fills it, but neither bounds it nor replaces an entry that it cannot read."""

import contextlib
import os
import re
import zlib
from pathlib import Path
from typing import NamedTuple

MOST_BYTES = 256 << 20  # some thousands of kernels
UNREADABLE = r"Error reading persistent compilation cache entry for '(\w+)'"  # how JAX's warning starts


def _is_whole(entry: Path) -> bool:
    try:
        zlib.decompress(entry.read_bytes())
    except zlib.error:
        return False
    return True


class Cache(NamedTuple):
    folder: Path
    limit: int | None  # in bytes
    pattern: str  # of the files that may be deleted

    def mend(self, warning: str) -> None:
        """JAX is about to compile this kernel again, and will store it if the torn entry is gone."""
        if match := re.match(UNREADABLE, warning):
            with contextlib.suppress(OSError):  # another run may be doing the same
                alike = list(self.folder.glob(f"{match[1]}-*-cache"))
                for entry in [entry for entry in alike if not _is_whole(entry)] or alike:
                    entry.unlink(missing_ok=True)

    def trim(self) -> None:
        """Those that have gone unused for longest go first."""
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
    with contextlib.suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxlife"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return folder if os.access(folder, os.W_OK) else None
    return None


def turn_on() -> Cache | None:
    """The cache is process-wide, so only the command line does this. A folder that the user names may be shared."""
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
