import pytest

from geocal import GeocalWarning, InputError, TooLargeError
from geocal._tables.text import read_text

TEXT = "site,kg/m²\nPeña,1.5\n"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "survey.txt"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_unicode_and_line_ends_need_no_argument(file, encoding, end):
    file.write_bytes(TEXT.replace("\n", end).encode(encoding))
    assert read_text(file) == TEXT


@pytest.mark.parametrize(
    ("text", "encoding"),
    [(TEXT, "cp1252"), ("Точка,Примечание\n1,серый пепел на склоне вулкана\n", "cp1251")],
)
def test_a_code_page_is_named_in_a_warning_unless_given(file, text, encoding):
    file.write_bytes(text.encode(encoding))
    with pytest.warns(GeocalWarning, match=f"{encoding}.*encoding="):
        assert read_text(file) == text
    assert read_text(file, encoding=encoding) == text


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (b"abcdef\0gh", {}, "binary"),
        (b"PK\x03\x04abc", {}, "ZIP"),
        (b"caf\xe9", {"encoding": "utf-8"}, "not utf-8"),
        (b"abc", {"encoding": "hex"}, "not a text encoding"),
    ],
)
def test_what_is_not_text_is_refused(file, data, options, message):
    file.write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(file, **options)


def test_paths_and_the_size_limit(file):
    for path, message in [(file, "does not exist"), (file.parent, "folder"), (3, "path")]:
        with pytest.raises(InputError, match=message):
            read_text(path)
    file.write_text("12345")
    assert read_text(file, most_bytes=5) == "12345"
    with pytest.raises(TooLargeError):
        read_text(file, most_bytes=4)
