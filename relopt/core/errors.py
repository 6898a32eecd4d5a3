"""The one error that users see."""

Location = tuple[str | int, ...]


class InputError(ValueError):
    """Bad input. The message names the file, the place and the remedy."""

    def __init__(self, message: str, at: Location = ()) -> None:
        super().__init__(message)
        # The keys and row numbers that lead to the value at fault; the reader of the file turns them into words.
        self.at = at
