"""A list from the kubelet or the API server, read one item at a time as it arrives.

    {"kind":"PodList","apiVersion":"v1","metadata":{},"items":[{"metadata":…},{"metadata":…}]}

Decoded whole, a reply takes many times its size in memory. `traces/json_stream.py` does not serve
here, because it cannot pass over an item without decoding it, and its errors quote the text.
"""

import codecs
import json
import re
import time
from collections.abc import Container, Iterable, Iterator
from itertools import count
from typing import Any, TypeVar

from qgars_agent.kube.errors import SourceError

MAX_REPLY_BYTES = 64 * 2**20
MAX_OBJECT_BYTES = 4 * 2**20
"""etcd stores no object of over 1.5 MiB, unless it is told to."""

# Starts each item. It cannot occur inside a JSON string, where quotes are escaped.
_ITEM_START = '{"metadata":'
# Few pods are longer than this, so nearly all are whole at the first try.
_LOOKAHEAD = 2**16
# The decoder blames the start of a token that is cut, and none but a string is this long.
_LONGEST_TOKEN = 32
_WORK_SLICE = 0.0005
_SPACE = re.compile(r"[ \t\r\n]*")
_DECODER = json.JSONDecoder()

_T = TypeVar("_T")


class ListReply:
    def __init__(self, blocks: Iterable[bytes], kind: str) -> None:
        self._pieces = codecs.iterdecode(blocks, "utf-8", "replace")
        self._kind = kind
        self._text, self._at, self._ended = "", 0, False
        self.metadata: Any = None
        """The list's own. It may come after the items."""

    def items(self, known: Container[int] = ()) -> Iterator[tuple[int, Any]]:
        """The hash of each item's text, and the item. That may be None if the hash is `known`.

        Only once the last has been taken is the reply known to be whole.
        """
        has_items = False
        for _ in self._entries("{", "}"):
            key, _ = self._value()
            self._expect(":")
            if key == "items" and self._peek() == "[":
                for _ in self._entries("[", "]"):
                    yield self._item(known)
            else:
                value, _ = self._value()
                # An empty list is written as null.
                if (key == "kind" and value != self._kind) or (
                    key == "items" and value is not None
                ):
                    raise self._not_a_list()
                if key == "metadata":
                    self.metadata = value
            has_items = has_items or key == "items"
        if self._peek() or not has_items:
            raise self._not_a_list()

    def _entries(self, opening: str, closing: str) -> Iterator[None]:
        """Stops before each entry of an object or an array, for the caller to read it."""
        self._expect(opening)
        if self._peek() == closing:
            self._at += 1
            return
        for _ in paced(count()):
            yield
            if self._expect("," + closing) == closing:
                return

    def _item(self, known: Container[int]) -> tuple[int, Any]:
        self._peek()
        if known and (following := self._text.find(_ITEM_START, self._at + 1)) > 0:
            # A wrong cut does no harm: what it leaves is no whole item, so it is not known.
            text = self._text[self._at : following].rstrip(", ")
            if hash(text) in known:
                self._at += len(text)
                return hash(text), None
        item, text = self._value()
        return hash(text), item

    def _value(self) -> tuple[Any, str]:
        self._peek()
        while (found := self._decode()) is None:
            held = len(self._text) - self._at
            if held > MAX_OBJECT_BYTES:
                raise object_too_large()
            self._fill(min(2 * held, MAX_OBJECT_BYTES + 1))
        value, end = found
        start, self._at = self._at, end
        return value, self._text[start:end]

    def _decode(self) -> tuple[Any, int] | None:
        """None if the value goes on beyond the text that has arrived."""
        try:
            return _DECODER.raw_decode(self._text, self._at)
        except json.JSONDecodeError as error:
            near_end = len(self._text) - error.pos < _LONGEST_TOKEN
            if not self._ended and (near_end or error.msg.startswith("Unterminated string")):
                return None
        except (ValueError, RecursionError):
            pass
        # Raised outside the handler: the decoder's error carries the reply.
        raise _not_json()

    def _expect(self, marks: str) -> str:
        if not (mark := self._peek()) or mark not in marks:
            raise self._not_a_list() if marks == "{" else _not_json()
        self._at += 1
        return mark

    def _peek(self) -> str:
        """The next character after any space, with the lookahead behind it. Empty at the end."""
        while True:
            self._fill(_LOOKAHEAD)
            space = _SPACE.match(self._text, self._at)
            if not space or space.end() == self._at:
                return self._text[self._at : self._at + 1]
            self._at = space.end()

    def _fill(self, wanted: int) -> None:
        held = len(self._text) - self._at
        if held >= wanted or self._ended:
            return
        pieces = [self._text[self._at :]]
        while held < wanted and not self._ended:
            pieces.append(piece := next(self._pieces, ""))
            held, self._ended = held + len(piece), not piece
        self._text, self._at = "".join(pieces), 0

    def _not_a_list(self) -> SourceError:
        return SourceError("bad_reply", f"the reply is not a {self._kind}")


def decode(body: bytes | bytearray) -> Any:
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        pass
    raise _not_json()


def object_too_large() -> SourceError:
    return SourceError("too_large", f"one object in the reply is over {MAX_OBJECT_BYTES >> 20} MiB")


def paced(items: Iterable[_T]) -> Iterator[_T]:
    """Sleeps now and then, or the control loop would wait up to 5 ms at a time for the GIL."""
    pause_at = time.monotonic() + _WORK_SLICE
    for item in items:
        yield item
        if time.monotonic() > pause_at:
            time.sleep(_WORK_SLICE)
            pause_at = time.monotonic() + _WORK_SLICE


def _not_json() -> SourceError:
    return SourceError("bad_reply", "the reply is not valid JSON")
