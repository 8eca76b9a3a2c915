import pytest

from rayfill.errors import InputError
from rayfill.io import toml_file
from rayfill.io.toml_file import Section, read_toml, validated


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, mark, encoding, newline):
    (path := tmp_path / "a.toml").write_bytes(f'{mark}n = 1{newline}s = "µ水"'.encode(encoding))
    assert read_toml(path) == {"n": 1, "s": "µ水"}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ('n = 1\ns = "é"'.encode("cp1252"), "line 2 is not UTF-8"),
        ("s = “a”\n".encode(), "line 1.*curly quotes"),
        ("n =\N{NO-BREAK SPACE}1".encode(), "no-break space"),
        (b"n = 1\nT = (1, 2)", "line 2.*square brackets"),
        (b"on = True", "lower case"),
        (b"flow rate = 1", "Quote a name"),
        (b"x = .5", "both sides"),
        (b"x = 0,5", "with a point"),
        (b"x = [1,", "not valid TOML"),
        (b"x = " + b"[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:12],
)
def test_unreadable_files(tmp_path, data, message):
    (path := tmp_path / "a.toml").write_bytes(data)
    with pytest.raises(InputError, match=f"a.toml.*{message}"):
        read_toml(path)


def test_missing_and_oversized_files(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="No such file"):
        read_toml(tmp_path / "a.toml")
    (tmp_path / "a.toml").write_text("n = 123456")
    monkeypatch.setattr(toml_file, "MAX_BYTES", 9)
    with pytest.raises(InputError, match="larger than 9 bytes"):
        read_toml(tmp_path / "a.toml")


class Study(Section):
    method: str
    seeds: list[int] | None = None


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"methd": "a"}, "unknown key 'methd'; did you mean 'method'?"),
        ({"method": "a", "zzz": 1}, "unknown key 'zzz'; choose from 'method', 'seeds'."),
        ({}, "the key 'method' is missing."),
        ({"method": "a", "seeds": [1, "2"]}, "seeds[1]='2', but it must be a whole number."),
        (3, "expected a table of keys and values, not 3."),
    ],
)
def test_validation_errors_are_plain(data, message):
    with pytest.raises(InputError, match="study") as error:
        validated(Study, data, "study")
    assert str(error.value) == f"study: {message}"
