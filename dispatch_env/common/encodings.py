"""Telling how a user's text file is encoded."""

import codecs
from collections.abc import Iterable

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{number}" for number in (1252, 1250, 1251, *range(1253, 1259), 932, 949, 950)]
_CODE_PAGES += ["gb18030", "cp850", "mac_roman"]
_PROBE = 2000


def unicode_encoding(head: bytes) -> str:
    """Return what a file's first bytes say: UTF-32, UTF-16 even without its mark, or else UTF-8."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[:_PROBE:2], head[1:_PROBE:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 20 * low.count(0) < len(low):
            return name
    return "utf-8-sig"


def code_page(sample: bytes, expected: Iterable[str] = ()) -> str:
    """Return the likeliest code page of text that is not UTF-8.

    A code page in which the text holds the expected words wins. A detector learns little from a few
    letters, so the code page of Western Europe is kept unless another fits better.
    """
    from charset_normalizer import from_bytes  # slow to import

    as_utf_8 = sample.decode(errors="replace")
    if 0 < 2 * as_utf_8.count("\ufffd") <= sum(not c.isascii() for c in as_utf_8):
        return "utf-8-sig"  # with a stray byte

    matches = list(from_bytes(sample, cp_isolation=_CODE_PAGES))
    good = [m for m in matches if m.chaos <= matches[0].chaos]
    ranked = [name for match in good for name in match.could_be_from_charset]
    ranked = sorted(ranked, key=lambda name: name != _CODE_PAGES[0]) + _CODE_PAGES
    words = [word.strip().casefold() for word in expected if not word.isascii()]
    return max(
        ranked, key=lambda n: sum(w in sample.decode(n, "replace").casefold() for w in words)
    )
