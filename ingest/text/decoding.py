"""From a file's bytes to text."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from sleeplake.core.errors import InputError

MAX_FILE_BYTES = 64 * 2**20
ZIP_SIGNATURE = b"PK\x03\x04"

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_WIDE_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_SAMPLE_BYTES = 2**16
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,80}encoding\s*=\s*["']((?!utf)[\w-]+)""", re.I)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
# The two-byte sequences of everyday Korean, Chinese and Japanese characters.
_EAST_ASIAN = {
    "cp949": rb"[\xb0-\xc8][\xa1-\xfe]",
    "gbk": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\xfc]",
}
# Greek's accented vowels would be Cyrillic capitals in the middle of a word.
_GREEK = re.compile(rb"[\xe0-\xfe][\xdc-\xdf]")
# Polish and Slovak letters that the Western code page would show as signs such as ³, ¹ and ¿.
_CENTRAL_EUROPEAN = re.compile(
    rb"[A-Za-z][\xa5\xb3\xb9\xbe\xbf\x9f][a-z\xea\xf3]|[\x8d\x8f\x9d]|\xa3[a-z\xf3]"
)
# What Western text is mostly made of. Other letters, such as ø, è and ý, are as likely to be
# Czech or Turkish ones, or halves of East Asian ones.
_SURELY_WESTERN = frozenset("áéíóúäëöüàâîôåçšžßÁÉÍÓÚÄÖÜÀÅÇŠŽµ°±×²§€«»–—‘’‚“”„…\xa0")
_PAGE_NAMES = {"cp932": "Shift-JIS", "cp949": "EUC-KR", "gbk": "GBK"}


def read_text(path: Path) -> str:
    """The file's text, with `\\n` for every kind of line end and no byte-order mark."""
    data = read_bytes(path)
    encoding = _wide_encoding(data)
    if encoding is None:
        # Binary files are turned away before the slow search for their code page.
        _refuse_binary(data[:_SAMPLE_BYTES].rstrip(b"\0").decode("latin-1"), path)
    try:
        text = data.decode(encoding) if encoding else _decode_narrow(data)[0]
    except UnicodeDecodeError:
        raise InputError(
            f"{path} is damaged or cut short: it is not valid {encoding}. Export it again."
        ) from None
    # DOS programs end a file with Ctrl-Z, and files that were joined hold marks in the middle.
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    text = re.sub("\r\r?\n|\r", "\n", text)
    _refuse_binary(text, path)
    return text


def encoding_doubt(path: Path, used: str | None = None) -> str | None:
    """A warning, if the file's code page was guessed and letters may have come out wrong.

    `used` is the part of its text that matters, by default all of it.
    """
    data = read_bytes(path)
    if data.startswith(ZIP_SIGNATURE) or _wide_encoding(data):
        return None
    text, page = _decode_narrow(data)
    if page is None:
        return None
    sure = _SURELY_WESTERN if page == "cp1252" else frozenset()
    unsure = (c for c in set(text if used is None else used) if not c.isascii() and c not in sure)
    if not (letters := sorted(unsure)):
        return None
    return (
        f"{Path(path).name} does not name its encoding, and was read as "
        f"{_PAGE_NAMES.get(page) or page.replace('cp', 'Windows-')}, with characters such as "
        f"{' '.join(letters[:5])}. If those are wrong, save it as UTF-8."
    )


def read_bytes(path: Path, count: int | None = None) -> bytes:
    """The whole file, or only its first `count` bytes."""
    path = Path(path)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. Name the file itself, not its folder.")
        if count is None and path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(
                f"{path} is larger than {MAX_FILE_BYTES // 2**20} MB, the limit for a text file "
                "or workbook. Check that it is the right file."
            )
        with path.open("rb") as file:
            return file.read(count)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {cause}. Check its path and rights.") from None


def _refuse_binary(text: str, path: Path) -> None:
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path}, line {line}: binary data where text was expected. "
            "Check that it is the right file, or export it as text."
        )


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _WIDE_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each digit, separator and line end.
    sample = data[:_SAMPLE_BYTES].rstrip(b"\0")
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 8 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_narrow(data: bytes) -> tuple[str, str | None]:
    """The text, and the code page if one had to be guessed."""
    with suppress(UnicodeDecodeError):
        return data.decode("utf-8"), None
    if declared := _DECLARED.match(data):
        with suppress(LookupError, ValueError):
            return data.decode(declared[1].decode()), None
    text = data.decode("utf-8", "surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * strays:
        # UTF-8 into which another program has typed a few characters.
        return _STRAY_BYTE.sub(_as_western, text), "cp1252"
    page = _code_page(data)
    return data.decode(page, "replace"), page


def _as_western(stray: re.Match[str]) -> str:
    return bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace")


def _code_page(data: bytes) -> str:
    """A file does not name its code page. Take the Western one unless its words rule that out."""
    for page, character in _EAST_ASIAN.items():
        if re.search(character * 2, data) and re.sub(character, b"", data).isascii():
            return page
    runs = re.findall(rb"[\x80-\xff]+", data)
    if 2 * sum(len(run) for run in runs if len(run) >= 4) > sum(map(len, runs)):
        return "cp1253" if _GREEK.search(data) else "cp1251"
    return "cp1250" if _CENTRAL_EUROPEAN.search(data) else "cp1252"
