"""How large an input may be. Each limit is tested before the memory is spent."""

import io
from typing import IO

from jaxne.demography.life_history import MAX_STAGES
from jaxne.io.problems import ReadError

MAX_FILE_BYTES = 200 * 10**6
MAX_UNPACKED_BYTES = 400 * 10**6
MAX_CELLS = 30 * 10**6
#: A short file can name many large matrices, since omitted paths are 0.
MAX_ENTRIES = 100 * 10**6


def check_limit(source: str, amount: int, limit: int, unit: str) -> None:
    """Refuse an `amount` past its `limit`."""
    if amount > limit:
        raise ReadError(f"{source} is past the limit of {limit:,} {unit}: split it into parts")


def read_within(stream: IO[bytes], source: str, limit: int, unit: str) -> bytes:
    """All of a stream, taken in pieces so that an endless one is refused at the limit."""
    content = io.BytesIO()
    while piece := stream.read(2**16):
        content.write(piece)
        check_limit(source, content.tell(), limit, unit)
    return content.getvalue()


def check_stages(source: str, count: int) -> None:
    """Refuse a life history with too many stages."""
    if count > MAX_STAGES:
        raise ReadError(
            f"{source} has {count:,} stages, past the limit of {MAX_STAGES:,}: merge stages"
        )
