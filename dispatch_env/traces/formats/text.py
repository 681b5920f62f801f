"""A file's bytes as text: decoded, and checked against the limits before it is kept."""

import codecs
import io
import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from dispatch_env.common import limits
from dispatch_env.common.encodings import code_page, unicode_encoding
from dispatch_env.errors import InputError
from dispatch_env.traces.formats.source import BLOCK, Source
from dispatch_env.traces.formats.table import SAMPLED_ROWS, too_many_rows
from dispatch_env.traces.options import Options, flag

_SAMPLED_TEXT = 2**20


class Text:
    """A source as lines of text. Making it reads all once, to check it and to find the encoding.

    Attributes:
        origin: What messages call it.
        details: Its packing and encoding, for the user to check.
    """

    def __init__(self, source: Source, options: Options) -> None:
        self.origin, self._source = source.origin, source
        self._encoding = options.encoding or unicode_encoding(source.head)
        self._errors, name = "strict", self._encoding.removesuffix("-sig")
        if (fault := self._survey()) is not None:
            line, sample = fault
            if options.encoding or name != "utf-8":
                raise InputError(
                    f"{self.origin}, line {line}: not {name} text. Name the right "
                    f"{flag('encoding')}, or save the file as UTF-8."
                )
            self._encoding = code_page(source.head[:4096] + sample, options.names)
            self._errors, name = "replace", f"{self._encoding.removesuffix('-sig')} (a guess)"
            self._survey()
        self.details: dict[str, Any] = source.details | {"encoding": name}

    def chunks(self) -> Iterator[str]:
        """Yield the text in pieces, which end where a line does unless that is very long."""
        with self._source.open() as file:
            text = io.TextIOWrapper(file, self._encoding, self._errors)
            while chunk := text.read(BLOCK) + text.readline(limits.LINE_BYTES + 1):
                yield chunk.removeprefix("\ufeff").removesuffix("\x1a")

    def blocks(self) -> Iterator[str]:
        """Yield the text in blocks of whole lines, each of which ends in a line feed."""
        lines = 0
        for block in self.chunks():
            block = block if block.endswith("\n") else block + "\n"
            lines += block.count("\n")
            if len(block) - block.rfind("\n", 0, -1) - 2 > limits.LINE_BYTES:
                raise InputError(
                    f"{self.origin}, line {lines}: it is longer than the limit of "
                    f"{limits.in_words(limits.LINE_BYTES)}. Give a file with one line for each job."
                )
            yield block

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield each line's number and text."""
        lines = (block[:-1].split("\n") for block in self.blocks())
        return enumerate(itertools.chain.from_iterable(lines), start=1)

    @cached_property
    def sample(self) -> list[str]:
        """The first lines, by which the layout is judged."""
        head = next(self.blocks(), "")
        return head[: head.find("\n", _SAMPLED_TEXT) + 1 or None].split("\n", SAMPLED_ROWS)[:-1]

    def _survey(self) -> tuple[int, bytes] | None:
        """Check the limits. Return the line, and the bytes around it, where decoding fails."""
        decoder = codecs.getincrementaldecoder(self._encoding)(self._errors)
        decoder = io.IncrementalNewlineDecoder(decoder, translate=True)  # type: ignore[assignment]
        lines = 0
        for block in self._source.blocks():
            try:
                text = decoder.decode(block)
            except UnicodeError as error:
                start = getattr(error, "start", 0)
                begin = max(block.rfind(b"\n", 0, start), start - 1000, 0)
                return lines + block.count(b"\n", 0, start) + 1, block[begin : start + 4096]
            if (zero := text.find("\0")) >= 0:
                line = lines + text.count("\n", 0, zero) + 1
                raise InputError(
                    f"{self.origin}, line {line}: this is not text. Give CSV, JSON, Parquet, "
                    "xlsx, SWF, sacct's output or an access log."
                )
            lines += text.count("\n")
            if lines > limits.TRACE_LINES:
                raise too_many_rows(self.origin)
        try:
            decoder.decode(b"", True)
        except UnicodeError:
            return lines + 1, self._source.head
        return None
