"""Walking through JSON of any length, with no more than one job's record in memory."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from dispatch_env.common import limits
from dispatch_env.errors import InputError, shown
from dispatch_env.traces.formats.text import Text

Keys = tuple[str, ...]  # those that lead to a value, from the outermost object inwards

GAP = r"(?:[\s\ufeff]++|(?:#|%|//)[^\n]*+)*+"  # between values: spaces and comments

_GAP = re.compile(GAP)
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"')
_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_NO_BRACKETS = bytes(set(range(256)) - set(b"[{]}"))
_SHOWN = 30  # of the characters before a fault, since all may be on one line
_LONGEST_WORD = len("-Infinity")
# Numbers stay text, so that none of their digits are lost.
_DECODER = json.JSONDecoder(
    parse_float=str, parse_int=str, parse_constant=lambda word: "" if word == "NaN" else word
)


class TooLongError(InputError):
    """One value is longer than a line may be."""


class Cursor:
    """A place in JSON text. Lists and objects can be entered, and any value can be read whole."""

    def __init__(self, text: Text) -> None:
        self._origin, self._chunks = text.origin, text.chunks()
        self._buffer, self._place = "", 0
        self._line, self._counted = 1, 0  # the line of some earlier place

    @property
    def line(self) -> int:
        """The number of this place's line."""
        self._line += self._buffer.count("\n", self._counted, self._place)
        self._counted = self._place
        return self._line

    def peek(self) -> str:
        """Go on to the next character that counts, and return it; or nothing, at the end."""
        while True:
            gap = _GAP.match(self._buffer, self._place)
            self._place = gap.end() if gap else self._place
            if self._place < len(self._buffer) or not self._read_on():
                return self._buffer[self._place : self._place + 1]

    def value(self) -> Any:
        """Return the value that `peek` has come to, and pass it."""
        while True:
            try:
                value, end = _DECODER.raw_decode(self._buffer, self._place)
            except RecursionError:
                raise self._too_deep() from None
            except json.JSONDecodeError as error:
                is_open = error.msg.startswith("Unterminated")
                if (is_open or error.pos + _LONGEST_WORD >= len(self._buffer)) and self._read_on():
                    continue
                place = len(self._buffer) if is_open else error.pos
                raise self._invalid(error.msg.removesuffix(" at"), place) from None
            if end + _LONGEST_WORD < len(self._buffer) or self._buffer[end - 1] in '"]}':
                break
            length = end - self._place
            if not self._read_on():  # a number may go on in the next chunk
                end = self._place + length
                break
        if end - self._place > 2 * limits.NESTING and _is_too_deep(self._buffer[self._place : end]):
            raise self._too_deep()
        self._place = end
        return value

    def values(self) -> Iterator[None]:
        """Stop before each outermost value, which the caller must pass. A comma may follow it."""
        while self.peek():
            yield
            if self.peek() == ",":
                self._pass(",")

    def items(self) -> Iterator[None]:
        """Enter a list or an object, and stop before each item, which the caller must pass."""
        closing = "]" if self.peek() == "[" else "}"
        self._place += 1
        if self.peek() != closing:
            yield
            while self.peek() != closing:
                self._pass(",")
                yield
        self._place += 1

    def lists(self, keys: Keys = ()) -> Iterator[Keys]:
        """Pass a value, but stop before each list that keys lead to: the caller passes that."""
        if len(keys) >= limits.NESTING:
            raise self._too_deep()
        if self.peek() == "[":
            yield keys
        elif self.peek() == "{":
            for _ in self.items():
                if self.peek() != '"':
                    raise self._invalid("Expecting a name in double quotes", self._place)
                key = self.value()
                self._pass(":")
                yield from self.lists((*keys, key))
        else:
            self.value()

    def _pass(self, mark: str) -> None:
        if self.peek() != mark:
            raise self._invalid(f"Expecting {mark!r}", self._place)
        self._place += 1
        self.peek()

    def _read_on(self) -> bool:
        """Drop what has been passed and add a chunk, if there is one."""
        if not (chunk := next(self._chunks, "")):
            return False
        if len(self._buffer) - self._place > limits.LINE_BYTES:
            raise TooLongError(
                f"{self._origin}, line {self.line}: the value there is longer than the limit of "
                f"{limits.in_words(limits.LINE_BYTES)}. Give a list with an object for each job."
            )
        self._line = self.line
        self._buffer, self._place, self._counted = self._buffer[self._place :] + chunk, 0, 0
        return True

    def _invalid(self, cause: str, place: int) -> InputError:
        """Return the error for a fault at some place, within the value that begins here."""
        if self._buffer[place:].strip():
            lines = self._buffer.count("\n", self._place, place)
            after = self._buffer[max(place - _SHOWN, 0) : place].lstrip()
            cause += f", on line {self.line + lines}" * bool(lines) + f", after {shown(after)}"
            cure = "Correct it."
        else:
            cause, cure = "it is cut short", "Copy the file again, or remove its last, broken job."
        return InputError(f"{self._origin}, line {self.line}: not valid JSON ({cause}). {cure}")

    def _too_deep(self) -> InputError:
        return InputError(
            f"{self._origin}, line {self.line}: it is nested more deeply than the limit of "
            f"{limits.NESTING}. Keep only the fields that are needed."
        )


def _is_too_deep(text: str) -> bool:
    if text.count("[") + text.count("{") <= limits.NESTING:
        return False
    steps = _STRING.sub("", text).encode(errors="replace").translate(_STEPS, _NO_BRACKETS)
    return bool(np.frombuffer(steps, np.int8).cumsum().max(initial=0) > limits.NESTING)
