import pytest
from hypothesis import given
from hypothesis import strategies as st

from sleeplake.core.errors import InputError
from sleeplake.ingest.text import decoding, encoding_doubt, read_text


def reread(folder, data):
    (folder / "file.txt").write_bytes(data)
    return read_text(folder / "file.txt")


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encoding_and_line_ends_leave_no_trace(tmp_path, encoding, end):
    text = "Éveil;µV\nMüller – 1\n"
    assert reread(tmp_path, text.replace("\n", end).encode(encoding)) == text


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1250", "id\nWałęsa\n"),
        ("cp1251", "id\nБодрствование\n"),
        ("cp1252", "id\n“Größe” não ¿sí? kg/m³\n"),
        ("cp1253", "id\nΕγρήγορση\n"),
        ("cp932", "id\n覚醒\n"),
        ("cp949", "id\n각성\n"),
        ("gbk", "id\n清醒\n"),
    ],
)
def test_code_page_is_told_from_its_words(tmp_path, encoding, text):
    assert reread(tmp_path, text.encode(encoding)) == text


def test_xml_is_read_in_the_code_page_that_it_declares(tmp_path):
    text = '<?xml version="1.0" encoding="windows-1250"?><a>Dvořák</a>'
    assert reread(tmp_path, text.encode("cp1250")) == text


def test_one_stray_byte_does_not_garble_the_rest_of_utf8(tmp_path):
    assert reread(tmp_path, "Éveil, Éveil, ".encode() + b"caf\xe9") == "Éveil, Éveil, café"


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"W\nN1\n\x00\x01\x02 and so on\n", "line 3: binary"), ("W\n".encode("utf-16")[:-1], "cut")],
)
def test_what_is_not_text_is_refused(tmp_path, data, cause):
    with pytest.raises(InputError, match=cause):
        reread(tmp_path, data)


def test_missing_file_and_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.txt does not exist"):
        read_text(tmp_path / "gone.txt")
    with pytest.raises(InputError, match="not a file"):
        read_text(tmp_path)


def test_file_past_the_size_limit_is_refused(tmp_path):
    with (tmp_path / "huge.txt").open("wb") as file:
        file.truncate(decoding.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than 64 MB"):
        read_text(tmp_path / "huge.txt")


@given(st.sampled_from([b"", b"\xff\xfe", b"\xfe\xff", b"\xef\xbb\xbf"]), st.binary(max_size=40))
def test_any_bytes_give_clean_text_or_our_error(tmp_path_factory, mark, data):
    path = tmp_path_factory.getbasetemp() / "file.txt"
    path.write_bytes(mark + data)
    try:
        text = read_text(path)
    except InputError as error:
        assert "file.txt" in str(error)
    else:
        assert not {"\r", "\0", "\ufeff"} & set(text)
        text.encode("utf-8")


@pytest.mark.parametrize(
    ("encoding", "text", "named"),
    [
        ("cp1250", "Dvořák", "Windows-1252"),
        ("cp1254", "Işık", "Windows-1252"),
        ("gbk", "男", "Windows-1252"),
        ("gbk", "清醒", "GBK"),
        ("cp1251", "Иванов", "Windows-1251"),
    ],
)
def test_doubtful_code_page_is_named_with_the_remedy(tmp_path, encoding, text, named):
    reread(tmp_path, f"id\n{text}\n".encode(encoding))
    doubt = encoding_doubt(tmp_path / "file.txt")
    assert f"read as {named}" in doubt and "save it as UTF-8" in doubt


@pytest.mark.parametrize(
    ("encoding", "text"), [("cp1252", "Éveil, Müller, µV"), ("utf-8", "ř"), ("utf-16", "ř")]
)
def test_certain_text_raises_no_doubt(tmp_path, encoding, text):
    reread(tmp_path, text.encode(encoding))
    assert encoding_doubt(tmp_path / "file.txt") is None
