import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdot_prior.errors import InputError
from fdot_prior.io.text import read_text

TEXT = "id,x,y\nMüller,1,2\n"
WIDE = ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", *WIDE])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends_give_the_same_text(tmp_path, encoding, newline, caplog):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT
    assert not caplog.records


def test_a_legacy_code_page_is_read_with_a_warning(tmp_path, caplog):
    (tmp_path / "a").write_bytes(TEXT.encode("cp1252"))
    assert read_text(tmp_path / "a") == TEXT
    assert "line 2: not UTF-8" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n", "empty"),
        (b"PK\x03\x04\x14\x00\x00\x00\x08\x00", "binary"),
        (b"1,2\n" * 2000 + b"\0" * 9, "line 2001: zero bytes"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
        (b"1" * 10_001, "the limit is 0.01 MB"),
    ],
    ids=range(6),
)
def test_what_is_not_text_is_refused(tmp_path, content, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a", limit=10_000)


def test_what_is_not_a_file_is_refused(tmp_path):
    (tmp_path / "Data.csv").write_text("1")
    os.mkfifo(tmp_path / "pipe")
    causes = {
        "dta.csv": "Did you mean Data.csv",
        "": "folder",
        "pipe": "pipe",
        "n" * 999: "be read",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)


@given(st.binary(max_size=40))
def test_any_bytes_give_text_or_a_message(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "bytes"
    path.write_bytes(content)
    try:
        assert not {"\r", "\0"} & set(read_text(path))
    except InputError as error:
        assert str(path) in str(error)
