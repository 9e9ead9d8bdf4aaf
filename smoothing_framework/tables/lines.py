"""The lines of a text, kept as bytes, so that a large file is never held as strings."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

BLOCK_BYTES = 2_000_000  # looked at in one go; the work on a block takes some ten times as much
SPACES = r"\s+"
# The first byte of a line: 0 starts data, 1 a word, and 2 a comment or an empty row.
_OPENINGS = np.zeros(256, np.int8)
_OPENINGS[[*range(65, 91), *range(97, 123), *range(128, 256)]] = 1
_OPENINGS[list(b"#%/`")] = 2


class Lines(Sequence[str]):
    """UTF-8 text that ends with a newline. Methods take line numbers, which count from 1."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self._bytes = np.frombuffer(data, np.uint8)
        ends = [
            np.flatnonzero(self._bytes[start : start + BLOCK_BYTES] == 10).astype(np.int32)
            + (start + 1)
            for start in range(0, len(data), BLOCK_BYTES)
        ]
        self._starts = np.concatenate([np.zeros(1, np.int32), *ends])

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, position: Any) -> Any:
        k = range(len(self))[position]
        return self.data[self._starts[k] : self._starts[k + 1] - 1].decode()

    def blocks(self, numbers: Any) -> Iterator[tuple[Any, bytes]]:
        """These lines, which are in order, a block at a time."""
        edges = np.searchsorted(self._starts, np.arange(0, len(self.data), BLOCK_BYTES))
        for some in np.split(numbers, np.searchsorted(numbers, edges + 1)):
            if len(some):
                starts = self._starts[some[0] - 1 : some[-1] + 1]
                span = self._bytes[starts[0] : starts[-1]]
                if len(some) < len(starts) - 1:
                    wanted = np.zeros(len(starts) - 1, bool)
                    wanted[some - some[0]] = True
                    span = span[np.repeat(wanted, np.diff(starts))]
                yield some, span.tobytes()

    def survey(self, delimiter: str) -> tuple[Any, Any, Any]:
        """For each line: its number of cells, whether it is unlike most, and if a quote is open."""
        found = [
            self._survey(some, block, delimiter)
            for some, block in self.blocks(np.arange(1, len(self) + 1, dtype=np.int32))
        ]
        widths, openings, unclosed = map(np.concatenate, zip(*found, strict=True))
        filled = openings < 2
        if not filled.any():
            return widths, ~filled, unclosed
        width = np.bincount(widths[filled]).argmax()
        words = (openings == 1) & (width > 1 and 2 * (openings == 1).sum() < filled.sum())
        return widths, ~filled | words | (widths != width), unclosed

    def _survey(self, numbers: Any, block: bytes, delimiter: str) -> tuple[Any, Any, Any]:
        text = np.frombuffer(block, np.uint8)
        edges = self._starts[numbers[0] - 1 : numbers[-1] + 1] - self._starts[numbers[0] - 1]
        ink = text > 32
        if delimiter == SPACES:
            marks = ink & ~np.roll(ink, 1)
        else:
            marks = text == delimiter.encode()[-1]
            ink &= ~marks
        unclosed = np.zeros(len(numbers), bool)
        if b'"' in block:
            inside = np.logical_xor.accumulate(text == 34)
            unclosed = np.diff(inside[edges[1:] - 1], prepend=False)
            if not unclosed.any():
                marks &= ~inside
        widths = np.diff(np.searchsorted(np.flatnonzero(marks), edges)) + (delimiter != SPACES)
        openings = np.where(np.logical_or.reduceat(ink, edges[:-1]), _OPENINGS[text[edges[:-1]]], 2)
        return widths.astype(np.int32), openings, unclosed
