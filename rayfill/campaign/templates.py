"""Placeholders such as {{T}} and {{T:.4f}}, and the files that hold them. Nothing is evaluated."""

import codecs
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rayfill import checks
from rayfill.errors import InputError, InputTypeError

MAX_BYTES = 256_000_000  # of all templates, which are held in memory and sent to every node
_BRACES = '{{"{{"}}'  # stands for two opening braces
_PLACEHOLDER = re.compile(re.escape(_BRACES) + r"|\{\{([^{}\r\n]*)\}\}")
_LONG_NUMBER = re.compile(r"\d{4}")


def placeholders(where: str, text: str, names: Sequence[str]) -> Iterator[tuple[str, str]]:
    """The factor and the format of each."""
    return (_parsed(where, m[1], names) for m in _PLACEHOLDER.finditer(text) if m[0] != _BRACES)


def _parsed(where: str, inside: str, names: Sequence[str]) -> tuple[str, str]:
    name, _, spec = inside.rpartition(":")
    for factor, form in (inside, ""), (inside.strip(), ""), (name.strip(), spec.rstrip()):
        if factor in names:
            return factor, form
    hint = checks.suggestion((name or inside).strip(), names)
    raise InputError(
        f"{where} has {{{{{inside:.80}}}}}, which is no factor; {hint} For two plain braces, "
        f"write {_BRACES}."
    )


def formatted(where: str, name: str, spec: str, value: Any) -> str:
    """A number has all its digits, unless `spec` says otherwise. An inactive factor has none."""
    if _LONG_NUMBER.search(spec):
        raise InputError(f"{where} has {{{{{name}:{spec:.80}}}}}, which is too wide.")
    try:
        return "" if value is None else format(value, spec)
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{where} has {{{{{name}:{spec:.80}}}}}, which cannot show {value!r:.80}: {error}."
        ) from None


def filled(where: str, text: str, run: Mapping[str, Any]) -> str:
    def value(match: re.Match[str]) -> str:
        if match[0] == _BRACES:
            return "{{"
        name, spec = _parsed(where, match[1], list(run))
        return formatted(where, name, spec, run[name])

    return _PLACEHOLDER.sub(value, text)


class Template(NamedTuple):
    """Every byte but those of its placeholders is kept. A binary file is only copied."""

    name: str  # its path in a run's folder; that of an empty folder ends with a slash
    data: bytes
    executable: bool

    @property
    def _codec(self) -> tuple[str, str] | None:
        for mark, name in (codecs.BOM_UTF16_LE, "utf-16-le"), (codecs.BOM_UTF16_BE, "utf-16-be"):
            if self.data.startswith(mark) and not len(self.data) % 2:
                return name, "surrogatepass"
        return None if b"\0" in self.data else ("utf-8", "surrogateescape")

    @property
    def text(self) -> str:
        return "" if self._codec is None else self.data.decode(*self._codec)

    def write(self, folder: Path, run: Mapping[str, Any]) -> None:
        data, file = self.data, folder / self.name
        if self.name.endswith("/"):
            file.mkdir(parents=True, exist_ok=True)
            return
        if self._codec is not None:
            data = filled(self.name, self.text, run).encode(*self._codec)
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(data)
        if self.executable:
            file.chmod(file.stat().st_mode | 0o100)


def read_templates(paths: Any) -> tuple[Template, ...]:
    """A folder stands for all that is in it, and keeps its name."""
    files: dict[str, Path] = {}
    size = 0
    for name, file in _files(checks.one_or_more(paths)):
        if files.setdefault(name, file) != file:
            raise InputError(f"Two templates would be {name!r} in a run's folder; rename one.")
        if (size := size + file.stat().st_size) > MAX_BYTES:
            raise InputError(
                f"The templates hold more than {MAX_BYTES // 10**6} MB. Keep large files on every "
                "node, and name them by their absolute paths."
            )
    return tuple(
        Template(
            name, b"" if file.is_dir() else file.read_bytes(), bool(file.stat().st_mode & 0o100)
        )
        for name, file in files.items()
    )


def _files(paths: Iterable[Any]) -> Iterator[tuple[str, Path]]:
    for given in paths:
        if not isinstance(given, str | os.PathLike):
            raise InputTypeError(f"templates has {given!r:.80}, but it must hold paths of files.")
        path = Path(os.path.abspath(Path(given).expanduser()))  # noqa: PTH100 - a link keeps its name
        if not path.is_file() and not path.is_dir():
            raise InputError(f"The template {given} is not a file or a folder.")
        yield from _walk(path.name, path, ())


def _walk(name: str, path: Path, above: tuple[Path, ...]) -> Iterator[tuple[str, Path]]:
    if path.is_file():
        yield name, path
    elif path.is_dir():
        if (real := path.resolve()) in above:
            raise InputError(f"The template {name} links to a folder that holds it; remove it.")
        if not (inside := sorted(path.iterdir())):
            yield f"{name}/", path  # a solver may expect it, for its output
        for entry in inside:
            yield from _walk(f"{name}/{entry.name}", entry, (*above, real))
