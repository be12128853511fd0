"""Notice an edit of the library's source while Python runs.

Modules load on first use, so after an edit nothing says which version of each is in memory.
"""

import os
import time

_IMPORTED_AT = time.time()


def edited_since_import(path: str | os.PathLike[str]) -> bool:
    """Whether a file has been written, replaced or removed since ``import rankjax``."""
    try:
        about = os.stat(path)
    except OSError:
        return True
    # A copy or a move may keep an old time of modification, but not the time of change.
    return max(about.st_mtime, about.st_ctime) > _IMPORTED_AT
