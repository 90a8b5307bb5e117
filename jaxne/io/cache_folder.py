"""Where jaxne keeps what it can always make again."""

import os
from pathlib import Path


def cache_folder(name: str) -> Path | None:
    """A writable folder in the user's cache, or None, in which case the work is simply redone."""
    try:
        shared = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        root = Path(os.environ.get("JAXNE_CACHE_DIR") or shared / "jaxne").expanduser()
        # Private, since compiled programs are run as they are found.
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        (root / name).mkdir(mode=0o700, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return root / name if os.access(root / name, os.W_OK) else None
