"""What a report shows of the running command, so that its reader can run it again."""

import itertools
import os
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rayfill.cli.groups import ARGUMENTS, VALUES
from rayfill.cli.options import Reading
from rayfill.io.locations import is_stored
from rayfill.plot.page.recipe import Origin
from rayfill.readers.input_file import STANDARD_INPUT

_SECRETS = re.compile(r"(?<=://)[^/]*@|(?<=[^/])\?.*")  # a URL's password, and its query
_FLAGS = ("--output=", "-o")  # that a name may follow in the same word
# The options that name a file, and the arguments that Python takes it for.
_FILES = {name: name for name in ("space", "initial", "candidates", "quadrature", "test_points")}
_FILES |= {"runs": "runs", "design": "runs"}


def origin() -> Origin:
    values = VALUES.get()
    outputs = [values["output"]] if isinstance(values["output"], str) else values["output"]
    words = _with_new_outputs(ARGUMENTS.get(), outputs)
    shown, notes = list(map(_without_secrets, words)), []
    if shown != words:
        notes.append("Put back the password or the query of each URL.")
    files = {}
    for option, argument in _FILES.items():
        names = values.get(option) or []
        names = [names] if isinstance(names, str) else names
        if len(names) == 1 and names[0] != STANDARD_INPUT:
            files[argument] = _without_secrets(names[0])
    if values.get("select") or values.get("best"):  # the file holds a whole study
        files.pop("runs", None)
    if any(word == STANDARD_INPUT or word.endswith(f"={STANDARD_INPUT}") for word in words):
        notes.append("Pipe the same table into it.")
    reading = {k: values[k] for k, usual in asdict(Reading()).items() if values[k] != usual}
    has_domain = any(values.get(name) for name in ("dim", "space", "table"))
    is_implied = "runs" in values and not has_domain and not is_stored(values["runs"])
    if is_implied and values["columns"]:  # Python would take every column of the file
        files.pop("runs", None)
    command = shlex.join(["rayfill", *shown])
    program = _given(values, "command", "templates", "results", "folder")
    running = _given(values, "timeout", "retries")
    if resources := {key[:3].upper(): x for key, x in _given(values, "cpus", "gpus").items()}:
        running["resources"] = resources
    return Origin(command, tuple(notes), files, reading, is_implied, program, running)


def _given(values: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: values[name] for name in names if values.get(name)}


def _without_secrets(word: str) -> str:
    return _SECRETS.sub("", word) if "://" in word else word


def _with_new_outputs(words: Sequence[str], outputs: list[str]) -> list[str]:
    """No command writes over a file, and a store that exists would only be read."""
    names: dict[str, str] = {}
    for name in outputs:
        names[name] = names.get(name) or _free_name(name, [*outputs, *names.values()])
    renamed = []
    for before, word in zip(["", *words], words, strict=False):
        if before in ("-o", "--output"):
            renamed.append(names.get(word, word))
        else:
            joined = {flag + old: flag + new for old, new in names.items() for flag in _FLAGS}
            renamed.append(joined.get(word, word))
    return renamed


def _free_name(name: str, taken: list[str]) -> str:
    """Beside the old one. A store at a URL becomes a local one."""
    if "://" in name:
        name = Path(_without_secrets(name).partition("://")[2] or "runs").stem + ".zarr"
    path = Path(name)
    stem = re.sub(r"-again(-\d+)?$", "", path.stem)
    endings = itertools.chain(["again"], (f"again-{i}" for i in itertools.count(2)))
    names = (str(path.with_name(f"{stem}-{ending}{path.suffix}")) for ending in endings)
    return next(x for x in names if x not in taken and not os.path.lexists(Path(x).expanduser()))
