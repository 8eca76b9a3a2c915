"""Errors that the user can mend. Any other `ValueError` or `TypeError` is a bug in rayfill."""

import re

# What a terminal would obey: control characters, and those that reorder or break a line.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: object, keep: str = "") -> str:
    """Text that is safe to show, whoever wrote it: its control characters are spelled out."""
    return _UNPRINTABLE.sub(lambda c: c[0] if c[0] in keep else repr(c[0])[1:-1], str(text))


class _Shown(Exception):
    """Messages quote users' files, and end up on a terminal."""

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(_Shown, ValueError):
    """A value, a file or a store that rayfill cannot accept. The message says what to change.

    Examples
    --------
    >>> import rayfill as rf
    >>> try:
    ...     rf.Cube(0)
    ... except rf.InputError as error:
    ...     print(error)
    d=0, but it must be at least 1.
    """


class InputTypeError(_Shown, TypeError):
    """An argument of the wrong type. The message says what to give.

    Examples
    --------
    >>> import rayfill as rf
    >>> try:
    ...     rf.Cube("two")
    ... except rf.InputTypeError as error:
    ...     print(error)
    d='two', but it must be a whole number.
    """


BAD_INPUT = (InputError, InputTypeError)


def error_text(error: BaseException) -> str:
    """An error as a store keeps it."""
    return f"{type(error).__name__}: {error}"[:2000].encode(errors="replace").decode()
