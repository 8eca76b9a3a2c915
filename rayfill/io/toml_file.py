"""TOML files as editors save them, checked against a model, with errors in plain words."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import pydantic

from rayfill import checks
from rayfill.errors import InputError

MAX_BYTES = 10_000_000

_HINTS = {
    "[“”‘’]": 'Replace the curly quotes by plain ones (").',
    r"[^\S \t]|[\u200b\ufeff]": "Replace the invisible or no-break space by a plain one.",
    r"=\s*\(": "Write a list in square brackets.",
    r"\b(True|False)\b": "Write true and false in lower case.",
    r"^\s*[\w-]*([^\x00-\x7f]|[\w-] +\w)[^=\"]*=": "Quote a name that has spaces or accents.",
    r"(?<![\w.])\.\d|\d\.(?!\d)": "Write a digit on both sides of a decimal point.",
    r"=\s*-?\d+,\d": "Write decimals with a point.",
}


class Section(pydantic.BaseModel):
    """A table of a file. Unknown keys are errors, and so is text in place of a number."""

    model_config = pydantic.ConfigDict(extra="forbid", strict=True)
    # What to write in place of keys that are natural guesses but look like no real key.
    instead: ClassVar[Mapping[str, str]] = {}


Model = TypeVar("Model", bound=pydantic.BaseModel)


def _decoded(path: Path, data: bytes) -> str:
    # JSON has the same encodings. A byte-order mark of UTF-8 is stripped below.
    encoding = json.detect_encoding(data).removesuffix("-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line} is not {encoding.upper()} text. Save the file with the "
            "encoding UTF-8."
        ) from None
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The contents of a TOML file in UTF-8, UTF-16 or UTF-32."""
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES:,} bytes, the limit for a TOML file.")
    text = _decoded(path, data)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to read.") from None
    except ValueError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = (text.split("\n")[int(number[1]) - 1] if number else text.rsplit("\n")[-1])[:200]
        hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")
        shown = f": {line.strip(' ')!r}" if line.strip(" ") else ""
        raise InputError(f"{path} is not valid TOML: {error}{shown}. {hint}".strip()) from None


def validated(model: type[Model], data: object, where: str) -> Model:
    """`data` as a `model`, or an error that begins with `where`. Validate nested tables singly."""
    try:
        return model.model_validate(dict(data) if isinstance(data, Mapping) else data)
    except pydantic.ValidationError as failure:
        # A misspelt key is also a missing one, so report the misspelling.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise InputError(f"{where}: {_plain(model, error)}") from None


def _plain(model: type[pydantic.BaseModel], error: Any) -> str:
    if not error["loc"]:
        if error["type"] == "value_error":
            return str(error["ctx"]["error"])
        return f"expected a table of keys and values, not {error['input']!r:.80}."
    key = str(error["loc"][0])
    if error["type"] == "extra_forbidden":
        key = str(error["loc"][-1])
        known = [field.alias or name for name, field in model.model_fields.items()]
        if meant := getattr(model, "instead", {}).get(key.casefold()):
            return f"unknown key {key!r}; did you mean {meant!r}?"
        return f"unknown key {key!r}; {checks.suggestion(key, known)}"
    if error["type"] == "missing":
        return f"the key {str(error['loc'][-1])!r} is missing."
    place = "".join(f"[{part}]" for part in error["loc"] if isinstance(part, int))
    rule = error["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    rule = rule.replace("a valid ", "a ").replace("a integer", "a whole number")
    rule = rule.replace("a dictionary", "a table").replace("a string", "text in quotes")
    return f"{key}{place}={error['input']!r:.80}, but {rule.rstrip('.')}."
