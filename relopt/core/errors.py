"""The one error that users see."""

import errno

Location = tuple[str | int, ...]


class InputError(ValueError):
    """Bad input. The message names the file, the place and the remedy."""

    def __init__(self, message: str, at: Location = ()) -> None:
        super().__init__(message)
        # The keys and row numbers that lead to the value at fault; the reader of the file turns them into words.
        self.at = at


# What the system says when a write finds no room: on the disk, in a quota, or under a limit on a file's size.
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
