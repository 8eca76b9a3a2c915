"""Errors that the user can mend. Any other `ValueError` or `TypeError` is a bug in rayfill."""


class InputError(ValueError):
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


class InputTypeError(TypeError):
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
