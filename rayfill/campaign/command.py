"""`Command`: any program as a simulator."""

import itertools
import json
import os
import re
import shlex
import shutil
import socket
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

from rayfill.campaign import result_files
from rayfill.campaign.process_group import ending, run_program
from rayfill.campaign.templates import filled, formatted, placeholders, read_templates
from rayfill.errors import InputError, InputTypeError
from rayfill.io.folder import Location
from rayfill.work import log

INPUTS, OUTPUT, ERRORS = "inputs.json", "stdout.txt", "stderr.txt"
_TAIL_BYTES = 1200  # of the error output, in a failure
_SHELL = r"(ba|da|z|k|c|tc|fi)?sh|cmd|powershell|pwsh"
_SHELL_SCRIPT = re.compile(rf"#![^\n]*\b({_SHELL})\b")
_OPERATOR = re.compile(r"\d?[<>]\S*|&>\S*|[|&;]+")


class Command:
    """A program for `explore` to run, each time in a new folder. No shell is involved.

    Parameters
    ----------
    command
        A list of words, or text that is split as a shell would. ``{{T}}`` in a word stands for the
        value of the factor T, and ``{{T:.4f}}`` for it in that format.
    templates
        Files, or folders of them, that are copied to each run's folder with such placeholders
        filled in. That also has all the factors in ``inputs.json``.
    results
        A JSON or CSV file that the program leaves there, or a function that takes the folder and
        returns what a simulator would. By default the last line of standard output, which is a
        number or a JSON object.
    folder
        Where the runs' folders go, on the node that makes each run.

    Examples
    --------
    >>> import sys
    >>> import rayfill as rf
    >>> solver = rf.Command([sys.executable, "-c", "print(2 * {{x1}})"])
    >>> solver({"x1": 0.25})
    0.5
    """

    def __init__(
        self,
        command: str | Sequence[str | os.PathLike[str]],
        *,
        templates: Location | Iterable[Location] = (),
        results: Location | Callable[[Path], Any] | None = None,
        folder: Location = "runs",
    ) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise InputTypeError(f"folder={folder!r:.80}, but it must be a path.")
        self._words, self._folder = _words(command), Path(folder)
        self._templates, self._results = read_templates(templates), _checked_results(results)
        names = {template.name for template in self._templates}
        if taken := names & {INPUTS, OUTPUT, ERRORS, str(self._results)}:
            raise InputError(f"{taken.pop()} is written by each run, so it cannot be a template.")
        program = self._words[0]
        self._is_sent = PurePath(program).as_posix() in names
        if not self._is_sent and Path(program).name != program:  # the run starts elsewhere
            self._words[0] = str(Path(program).expanduser().absolute())

    def __repr__(self) -> str:
        return f"Command({shlex.join(self._words)!r})"

    def __call__(self, run: Mapping[str, Any]) -> Any:
        """Make one run, and return its result."""
        return self._run(self._new_folder(None), dict(run), None, 1)

    def _check(self, values: Mapping[str, Sequence[Any]]) -> None:
        """Refuse what cannot be filled in, given each factor's labels or some of its values."""
        shell = next((i for i, word in enumerate(self._words) if _is_shell(word)), None)
        script = None if shell is None else _first_operand(self._words, shell)
        texts = [("The command", word, i == script) for i, word in enumerate(self._words)]
        for template in self._templates:
            is_script = script is not None and PurePath(self._words[script]) == PurePath(
                template.name
            )
            is_script |= bool(_SHELL_SCRIPT.match(text := template.text))
            texts.append((template.name, text, is_script))
        used = set()
        for where, text, is_script in texts:
            for name, spec in set(placeholders(where, text, list(values))):
                used.add(name)
                for value in values[name]:
                    formatted(where, name, spec, value)
                    if is_script and isinstance(value, str) and re.search(r"[^\w.,:+=@/-]", value):
                        raise InputError(
                            f"{where} would put {value!r:.80} into a shell's script. Give "
                            f"{{{{{name}}}}} to the script as an argument instead."
                        )
        if used and (unused := [name for name in values if name not in used]):
            log.warning(
                f"No placeholder names {', '.join(unused):.300}, so the program must read "
                f"{INPUTS} for that."
            )

    def _check_program(self) -> None:
        """On the node that is to run it."""
        program, node = self._words[0], socket.gethostname()
        if self._is_sent:
            name = PurePath(program).as_posix()
            if (
                not any(t.executable for t in self._templates if t.name == name)
                and os.name == "posix"
            ):
                raise InputError(f"The program {program} is not executable; use chmod +x.")
        elif shutil.which(program) is None:
            raise InputError(
                f"There is no executable program {program!r} on {node}. Install it there, give its "
                "path, or send it along as a template."
            )

    def _new_folder(self, number: int | None) -> Path:
        """Named after the run. An earlier attempt or campaign keeps its own."""
        root = self._folder.expanduser().absolute()
        root.mkdir(parents=True, exist_ok=True)
        for attempt in itertools.count(1):
            name = f"{number or attempt:04}" + (f"-{attempt}" if number and attempt > 1 else "")
            with suppress(FileExistsError):
                (root / name).mkdir()
                break
        return root / name

    def _run(self, folder: Path, run: dict[str, Any], timeout: float | None, cpus: float) -> Any:
        words = [filled("The command", word, run) for word in self._words]
        if self._is_sent:
            words[0] = str(folder / words[0])
        for template in self._templates:
            template.write(folder, run)
        (folder / INPUTS).write_text(json.dumps(run, indent=2, default=lambda x: x.item()) + "\n")
        try:
            with (folder / OUTPUT).open("wb") as output, (folder / ERRORS).open("wb") as errors:
                status = run_program(words, timeout, cpus, cwd=folder, stdout=output, stderr=errors)
            if status:
                raise ChildProcessError(f"{Path(words[0]).name} {ending(status)}")
            if self._results is None:
                return result_files.last_line(folder / OUTPUT)
            if isinstance(self._results, str):
                return result_files.read_results(folder / self._results)
        except (OSError, InputError) as error:
            kind = InputError if isinstance(error, InputError) else type(error)
            raise kind(f"{str(error).rstrip('.'):.400}{self._evidence(folder)}") from None
        return self._results(folder)

    def _evidence(self, folder: Path) -> str:
        text = f" (on {socket.gethostname()}, in {folder})."
        for word in self._words[1:]:
            if os.path.isfile(word) and not (folder / word).exists():  # noqa: PTH113 - cannot raise
                text += f" That folder has no {word}; if it is needed, make it a template."
        for name, about in (ERRORS, "error output"), (OUTPUT, "output"):
            with suppress(OSError):
                if end := result_files.tail(folder / name, _TAIL_BYTES):
                    return f"{text} Its {about} ends: {' '.join(end.split())}"
        return text


def _words(command: object) -> list[str]:
    if isinstance(command, str):
        command = _split(command)
    if isinstance(command, os.PathLike):
        command = [command]
    if not isinstance(command, list | tuple) or not all(
        isinstance(word, str | os.PathLike | int | float) for word in command
    ):
        raise InputTypeError(f"command={command!r:.200}, but it must be text or a list of words.")
    words = [os.fspath(word) if isinstance(word, os.PathLike) else str(word) for word in command]
    if not words or not words[0] or "{{" in words[0] or "\0" in "".join(words):
        raise InputError(f"command={command!r:.200}, but it must start with the name of a program.")
    return words


def _split(text: str) -> list[str]:
    """A placeholder stays one word, whatever its factor is called."""
    kept = re.findall(r"\{\{[^{}]*\}\}", text)
    hidden = re.sub(r"\{\{[^{}]*\}\}", "\0", text.replace("\0", ""))
    if os.name == "nt":
        hidden = hidden.replace("\\", "\\\\")
    try:
        words = shlex.split(hidden)
    except ValueError as error:
        raise InputError(f"command={text!r:.200} cannot be split into words: {error}.") from None
    unquoted = re.sub(r"\\.|'[^']*'|\"(\\.|[^\"\\])*\"", "_", hidden).split()
    if operators := list(filter(_OPERATOR.fullmatch, unquoted)):
        raise InputError(
            f"The command has {operators[0]!r}, but no shell runs it. Put such steps in a script, "
            "and make that a template."
        )
    return [re.sub("\0", lambda _: kept.pop(0), word) for word in words]


def _is_shell(word: str) -> bool:
    return bool(re.fullmatch(_SHELL, PurePath(word).name.removesuffix(".exe")))


def _first_operand(words: list[str], shell: int) -> int | None:
    """The position of a shell's script, or of the file that holds it."""
    later = range(shell + 1, len(words))
    return next((i for i in later if not re.fullmatch(r"[-+]\S+|/\w|pipefail", words[i])), None)


def _checked_results(results: object) -> str | Callable[[Path], Any] | None:
    if results is None or callable(results):
        return results
    if not isinstance(results, str | os.PathLike):
        raise InputTypeError(f"results={results!r:.80}, but it must name a file or be a function.")
    path = PurePath(results)
    if (
        path.is_absolute()
        or ".." in path.parts
        or path.suffix.lower() not in result_files.EXTENSIONS
    ):
        raise InputError(
            f"results={os.fspath(results)!r}, but it must be a .json, .csv or .tsv file in the "
            "run's own folder. For other files, give a function of that folder."
        )
    return path.as_posix()
