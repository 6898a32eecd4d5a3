"""The limit on what a packed file may unpack to, so that a small one cannot fill the memory or the disk."""

from relopt.core.errors import InputError

# Real logs and workbooks unpack to 5 to 50 times their size.
MAX_RATIO, ALWAYS_ALLOWED = 200, 16 * 2**20


def unpacked_limit(packed_bytes: int) -> int:
    """Return the most bytes that a file of this size may unpack to."""
    return ALWAYS_ALLOWED + MAX_RATIO * packed_bytes


def unpacks_too_far(source: str, remedy: str) -> InputError:
    """Return the refusal of a file that is past that limit."""
    return InputError(f"{source}: it unpacks to over {MAX_RATIO} times its size, which real data seldom do. {remedy}")
