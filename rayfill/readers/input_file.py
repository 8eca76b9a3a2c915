"""A file's bytes, unpacked, and what kind of file they are."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Literal, NamedTuple

from rayfill.errors import InputError

MAX_UNPACKED = 500_000_000  # bytes: a few kilobytes can unpack to more than any memory
STANDARD_INPUT = "-"

FilePath = str | os.PathLike[str]
Kind = Literal["text", "xlsx", "xls", "ods", "parquet"]

_PACKED = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh[1-9](1AY&SY|\x17rE8P)": ("bz2", bz2.open),
    rb"\xfd7zXZ\0": ("xz", lzma.open),
}
_SAVE = "save its table as .csv or .xlsx"
_LOAD = "save its table as .csv, or load it in Python and pass a DataFrame"
_UNPACK = "unpack it first"
_OTHER_KINDS = {
    rb"\x93NUMPY": ("a NumPy array", "give it as a plain file named .npy"),
    rb"%PDF-": ("a PDF document", _SAVE),
    rb"\{\\rtf": ("an RTF document", _SAVE),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": ("an image", "give a table"),
    rb"\x28\xb5\x2f\xfd": ("compressed with Zstandard", _UNPACK),
    rb"\x04\x22\x4d\x18": ("compressed with LZ4", _UNPACK),
    rb"7z\xbc\xaf": ("a 7z archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"(?s).{257}ustar[\0 ]": ("a tar archive", _UNPACK),
    rb"SQLite format 3\0": ("an SQLite database", _LOAD),
    rb"\x89HDF": ("an HDF5 or NetCDF file", _LOAD),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _LOAD),
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB file", _LOAD),
    rb"ARROW1\0|FEA1\0": ("an Arrow or Feather file", _LOAD),
    rb"RD[XA][23]\n|X\n\0\0\0": ("an R data file", "save its table with write.csv"),
    rb"\$FL[23]@": ("an SPSS file", _LOAD),
    rb"<stata_dta>": ("a Stata file", _LOAD),
    rb"\0{12}\xc2\xea\x81\x60": ("a SAS file", _LOAD),
    rb"\x80[\x02-\x05]": ("a Python pickle, which is never loaded", "save its table as .csv"),
}
_OTHER_TEXT = {
    r"(?is)(<\?xml.*?>|<!--.*?-->|\s)*+<(!doctype html|html|head|meta|body|table|div|style)\b": (
        "an HTML page"
    ),
    r"<\?xml|<(\w+)[^<>]*>\s*<\w": "XML",
    r"""(\[\s*)?\{\s*(["}]|$)|\[\s*\[|\[\s*-?\d[^\]]*,[^\]]*\]\s*\Z""": "JSON",
}
_OTHER_NAMES = {".toml": "a TOML file", ".yaml": "a YAML file", ".yml": "a YAML file"}
_IN_ARCHIVES = {
    "xl/workbook.bin": ("a binary Excel workbook (.xlsb)", _SAVE),
    "word/document.xml": ("a Word document", _SAVE),
    "ppt/presentation.xml": ("a PowerPoint file", _SAVE),
    "Index/Document.iwa": ("an Apple Numbers file", "export its table as .csv or .xlsx"),
    "content.xml": ("an OpenDocument file, but no spreadsheet", _SAVE),
}


class InputFile(NamedTuple):
    name: str  # for messages
    data: bytes
    kind: Kind
    suffix: str  # in lower case, and without that of the compression


def open_input(path: FilePath) -> InputFile:
    """A file or standard input. Its content says what it is, since names often lie."""
    piped = os.fspath(path) == STANDARD_INPUT
    file = Path(path).expanduser()
    name = "standard input" if piped else str(file)
    try:
        data = _piped() if piped else file.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {name}: {getattr(error, 'strerror', 0) or error}.") from None
    suffix = Path(re.sub(r"\.(gz|bz2|xz)$", "", file.name.lower())).suffix
    data = _unpacked(name, data)
    return InputFile(name, data, _kind(name, data, suffix), suffix)


def refuse_other_text(name: str, start: str) -> None:
    """Say so if a text that starts like this is markup, and not lines of cells."""
    for pattern, what in _OTHER_TEXT.items():
        if re.match(pattern, start.lstrip("\ufeff \t\r\n")):
            raise _not_a_table(name, what, _LOAD)


def optional(module: str, package: str, extra: str, name: str) -> ModuleType:
    """The library that reads the file `name`, or a message that says how to get it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {name} needs {package}: run pip install 'rayfill[{extra}]', or save the "
            "table as .csv or .xlsx."
        ) from None


def _not_a_table(name: str, what: str, advice: str) -> InputError:
    return InputError(f"{name} is not a table that rayfill reads: it is {what}; {advice}.")


def _piped() -> bytes:
    if sys.stdin is None:
        return b""
    return sys.stdin.buffer.read() if hasattr(sys.stdin, "buffer") else sys.stdin.read().encode()


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name} unpacks to more than {MAX_UNPACKED // 10**6:,} MB, the limit; if it is meant to "
        "be so large, give it as a plain .csv file."
    )


def _unpacked(name: str, data: bytes) -> bytes:
    for signature, (method, opened) in _PACKED.items():
        if re.match(signature, data):
            unpacked = io.BytesIO()
            try:
                with opened(io.BytesIO(data)) as stream:  # type: ignore[operator]
                    while unpacked.write(stream.read(2**20)):
                        if unpacked.tell() > MAX_UNPACKED:
                            raise _too_large(name)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{name} is a damaged {method} file: {error}.") from None
            return unpacked.getvalue()
    return data


def _kind(name: str, data: bytes, suffix: str) -> Kind:
    if data.startswith(b"PK\x03\x04"):
        return _archive_kind(name, data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        if "EncryptedPackage".encode("utf-16-le") in data:
            raise _not_a_table(name, "a workbook with a password", "save it without one")
        return "xls"
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] == b"\x15"):
        return "parquet"
    for signature, (what, advice) in _OTHER_KINDS.items():
        if re.match(signature, data):
            raise _not_a_table(name, what, advice)
    if any(re.match(signature, data) for signature in _PACKED):
        raise _not_a_table(name, "compressed twice", _UNPACK)
    if suffix in _OTHER_NAMES:
        raise _not_a_table(name, _OTHER_NAMES[suffix], "give the file that holds the rows")
    # Other programs export text as .xls, but a damaged workbook should be called one.
    return "xlsx" if data and suffix in (".xlsx", ".xlsm") else "text"


def _archive_kind(name: str, data: bytes) -> Kind:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = {member.filename: member.file_size for member in archive.infolist()}
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError(f"{name} is a damaged workbook or zip archive; save it again.") from None
    # A sheet's XML is about ten times its packed size.
    if sum(members.values()) > max(MAX_UNPACKED, 30 * len(data)):
        raise _too_large(name)
    if "content.xml" in members and (b"opendocument.text" not in data[:100]):
        return "ods"
    for member, (what, advice) in _IN_ARCHIVES.items():
        if member in members:
            raise _not_a_table(name, what, advice)
    if "[Content_Types].xml" in members:
        return "xlsx"
    if members and all(member.endswith(".npy") for member in members):
        raise _not_a_table(name, "a NumPy .npz archive", "save one array with numpy.save")
    raise _not_a_table(name, "a zip archive", _UNPACK)
