"""Text inside signal files, which is never refused for its encoding."""


def decode(raw: bytes) -> str:
    """The standards ask for ASCII or UTF-8, but Windows code pages are common."""
    for encoding in ("utf-8", "cp1252"):
        try:
            return raw.decode(encoding)
        except UnicodeDecodeError:
            continue
    return raw.decode("latin-1")
