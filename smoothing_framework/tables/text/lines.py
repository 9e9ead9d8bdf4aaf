"""The lines of a text, kept as bytes, so that a large file is never held as strings."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from smoothing_framework.tables.source import check_size

BLOCK_BYTES = 2_000_000  # looked at in one go; the work on a block takes some five times as much
SPACES = r"\s+"
_THREADS = 4  # at most; NumPy and pandas' parser let go of the interpreter's lock
_DATA, _WORD, _OTHER = range(3)  # how a line opens; a comment or an empty row is "other"
_OPENINGS = np.full(256, _DATA, np.int8)
_OPENINGS[[*range(65, 91), *range(97, 123), *range(128, 256)]] = _WORD
_OPENINGS[list(b"#%/`\r\n")] = _OTHER

T = TypeVar("T")


class Lines(Sequence[str]):
    """UTF-8 text that ends with a newline. Methods take line numbers, which count from 1."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self._bytes = np.frombuffer(data, np.uint8)
        starts, count = [np.zeros(1, np.int32)], 0
        for start in range(0, len(data), BLOCK_BYTES):
            ends = np.flatnonzero(self._bytes[start : start + BLOCK_BYTES] == 10)
            check_size(count := count + len(ends), 1)
            starts.append(ends.astype(np.int32) + (start + 1))
        self._starts = np.concatenate(starts)

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, position: Any) -> Any:
        number = range(len(self))[position] + 1
        return self.span(number, number).rstrip(b"\r\n").decode()

    def each_block(self, numbers: Any, work: Callable[[slice, Any], T]) -> list[T]:
        """`work(part, text)` for each block of these lines; `text` has those of `numbers[part]`."""
        edges = np.searchsorted(
            self._starts, np.arange(0, len(self.data), BLOCK_BYTES, dtype=np.int32)
        )
        cuts = np.unique(
            [*np.searchsorted(numbers, (edges + 1).astype(numbers.dtype)), len(numbers)]
        )
        parts = list(map(slice, cuts, cuts[1:]))
        with ThreadPoolExecutor(min(_THREADS, os.cpu_count() or 1)) as pool:
            return list(pool.map(lambda part: work(part, self._text(numbers[part])), parts))

    def _text(self, numbers: Any) -> Any:
        starts, ends = self._starts[numbers - 1], self._starts[numbers]
        if len(numbers) > numbers[-1] - numbers[0]:
            return self._bytes[starts[0] : ends[-1]]
        lengths = ends - starts
        return self._bytes[np.repeat(ends - np.cumsum(lengths), lengths) + np.arange(lengths.sum())]

    def shapes(self, delimiter: str) -> tuple[Any, Any, Any]:
        """For each line: its number of cells, whether it is unlike most, and if a quote is open."""
        found = self.each_block(
            np.arange(1, len(self) + 1, dtype=np.int32),
            lambda part, text: _shapes(text, self._starts[part.start : part.stop + 1], delimiter),
        )
        widths, openings, unclosed = map(np.concatenate, zip(*found, strict=True))
        unusual, words = openings == _OTHER, openings == _WORD
        width = np.bincount(widths[~unusual][:: len(self) // 10_000 + 1], minlength=1).argmax()
        if width > 1 and 2 * np.count_nonzero(words) < len(self) - np.count_nonzero(unusual):
            unusual |= words
        return widths, unusual | (widths != width), unclosed

    def copies(self, number: int) -> list[int]:
        """The later lines that are the same as this one."""
        text, place, found = b"\n" + self.span(number, number), int(self._starts[number - 1]), []
        while (place := self.data.find(text, place) + 1) > 0:
            found.append(int(np.searchsorted(self._starts, np.int32(place))) + 1)
        return found

    def span(self, first: int, last: int) -> bytes:
        """These lines and those between, with their newlines."""
        return self.data[self._starts[first - 1] : self._starts[last]]


def _shapes(text: Any, starts: Any, delimiter: str) -> tuple[Any, Any, Any]:
    edges, spaced = starts - starts[0], delimiter == SPACES
    marks = (
        np.diff(text > 32, prepend=False) & (text > 32)
        if spaced
        else text == delimiter.encode()[-1]
    )
    firsts = text[edges[:-1]]
    openings = _OPENINGS[firsts]
    if spaced or ((firsts <= 32) | marks[edges[:-1]]).any():
        ink = marks if spaced else (text > 32) & ~marks
        openings[~np.logical_or.reduceat(ink, edges[:-1])] = _OTHER
    unclosed = np.zeros(len(firsts), bool)
    if (quotes := text == 34).any():
        inside = _within_quotes(quotes)
        unclosed = np.diff(inside[edges[1:] - 1], prepend=False)
        if not unclosed.any():
            marks &= ~inside
    places = np.flatnonzero(marks)
    each, over = divmod(len(places), len(firsts))
    if (
        each
        and not over
        and (places[::each] >= edges[:-1]).all()
        and (places[each - 1 :: each] < edges[1:]).all()
    ):
        counts = np.full(len(firsts), each)
    else:
        counts = np.diff(np.searchsorted(places, edges))
    return counts.astype(np.int32) + (not spaced), openings, unclosed


def _within_quotes(quotes: Any) -> Any:
    """`np.logical_xor.accumulate`, on 64 places at a time."""
    bits = np.packbits(quotes, bitorder="little")
    words = np.pad(bits, (0, -len(bits) % 8)).view("<u8")
    for shift in (1, 2, 4, 8, 16, 32):
        words ^= words << np.uint64(shift)
    words[1:] ^= -np.bitwise_xor.accumulate(words[:-1] >> np.uint64(63))
    return np.unpackbits(words.view(np.uint8), count=len(quotes), bitorder="little").view(bool)
