"""The fast way through a block of lines: whole columns at a time. What it cannot read is left for the slow way."""

import contextlib
import re
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from harbpd_bridge.chunk import Labels, Times
from harbpd_bridge.files.decimals import PADDING, parse_decimals

_Mask = NDArray[np.bool_]
_Indices = NDArray[np.intp]

_WIDEST = 48
_SECONDS = re.compile(rb":\d\d:(\d\d)")

# glibc hands freed memory back to the system after each block, and faulting it in again would double the time. Once it
# has seen an allocation this large come and go, it keeps that much. The pages are never touched.
np.empty(16 << 20, np.uint8)


class Grid:
    """The cells of those lines of a block that have the usual number of them."""

    def __init__(self, block: bytes, delimiter: str, width: int) -> None:
        self._bytes = b"".join([b"0" * (PADDING - 1), b"\n", block, b"0" * _WIDEST])
        self._text = text = np.frombuffer(self._bytes, np.uint8)
        is_line_end = text == ord("\n")
        marks = np.flatnonzero(is_line_end | (text == ord(delimiter)))
        starts, ends = marks[:-1] + 1, marks[1:]
        self.n_lines = int(np.count_nonzero(is_line_end)) - 1
        self._line_ends = marks[::width]
        self.lines: _Indices = np.arange(self.n_lines)
        """The line of each row."""
        if len(ends) != self.n_lines * width or not is_line_end[self._line_ends].all():
            last_marks = np.flatnonzero(is_line_end[marks])
            self._line_ends = marks[last_marks]
            widths = np.diff(last_marks)
            self.lines = np.flatnonzero(widths == width)
            usual = np.repeat(widths == width, widths)
            starts, ends = starts[usual], ends[usual]
        self._starts, self._ends = starts.reshape(-1, width).T, ends.reshape(-1, width).T
        self._padded = b'"' in block or (delimiter != " " and b" " in block)

    def other_lines(self, read: _Indices) -> list[tuple[int, bytes]]:
        """Each line that is neither among those `read` nor empty, with its index."""
        if len(read) == self.n_lines:
            return []
        left = np.diff(self._line_ends) > 1
        left[read] = False
        ends = self._line_ends
        return [(line, self._bytes[ends[line] + 1 : ends[line + 1]]) for line in np.flatnonzero(left).tolist()]

    def is_blank(self, first_column: int) -> _Mask:
        """Which rows have nothing from that column on."""
        blank: _Mask = (self._starts[first_column:] == self._ends[first_column:]).all(axis=0)
        return blank

    def numbers(self, columns: list[int], mark: str) -> tuple[NDArray[np.float64], _Mask]:
        """Those columns as [n_rows, n_columns], and the rows in which all of them could be read."""
        starts, ends = self._trimmed(self._starts[columns].ravel(), self._ends[columns].ravel())
        values, read = parse_decimals(self._text, starts, ends, mark)
        if not read.all():
            # Exponents, NaN and empty cells. One cell that is none of these leaves them all to the slow way.
            odd = np.flatnonzero(~read & (ends - starts <= _WIDEST))
            characters = self._characters(starts[odd], ends[odd], 3)
            characters[starts[odd] == ends[odd], :3] = list(b"nan")
            with contextlib.suppress(ValueError):
                if not (characters == ord("_")).any() and (mark == "." or not (characters == ord(".")).any()):
                    characters[characters == ord(mark)] = ord(".")
                    values[odd] = _as_strings(characters).astype(np.float64)
                    read[odd] = True
        return values.reshape(len(columns), -1).T, np.logical_and.reduce(read.reshape(len(columns), -1))

    def labels(self, column: int, parse: Callable[[bytes], str | None]) -> tuple[Labels, _Mask]:
        """A column of text. `parse` is called once for each run of equal cells, and gives None to leave them."""
        starts, ends = self._starts[column], self._ends[column]
        firsts, counts = _runs(self._characters(starts, ends), ends - starts > _WIDEST)
        labels = [parse(self._bytes[starts[row] : ends[row]]) for row in firsts.tolist()]
        read = np.array([label is not None for label in labels])
        return np.array(labels, dtype=object).repeat(counts), read.repeat(counts)

    def stamps(self, columns: list[int], parse: Callable[[str], float | None]) -> tuple[Times, _Mask]:
        """Dates and times, in one column or two. `parse` is called once for each minute."""
        spans = [self._trimmed(self._starts[column], self._ends[column]) for column in columns]
        starts, ends = spans[-1]
        found = _SECONDS.search(self._bytes, starts[0], ends[0])
        if found is None or (at := found.start(1) - starts[0]) > _WIDEST - 4:
            return np.zeros(len(starts)), np.zeros(len(starts), bool)
        characters = self._characters(starts, ends, at + 4)
        read = (characters[:, at - 1] == ord(":")) & (characters[:, at - 4] == ord(":"))
        for first, last in spans:
            read &= last - first <= _WIDEST
        tens, ones = characters[:, at] - np.uint8(ord("0")), characters[:, at + 1] - np.uint8(ord("0"))
        read &= (tens < 6) & (ones < 10)
        characters[:, at : at + 2] = ord("0")
        fraction = _take_fraction(characters[:, at + 2 :])
        if len(spans) == 2:
            characters = np.hstack([self._characters(*spans[0]), np.zeros((len(starts), 1), np.uint8), characters])
        firsts, counts = _runs(characters, ~read)
        texts = [characters[row].tobytes().replace(b"\0", b" ").decode("latin-1") for row in firsts.tolist()]
        minutes = np.array([parse(text) for text in texts], np.float64).repeat(counts)
        return minutes + (tens * 10 + ones) + fraction, read & ~np.isnan(minutes)

    def _trimmed(self, starts: _Indices, ends: _Indices) -> tuple[_Indices, _Indices]:
        """Without the spaces before a cell and the quotes around it."""
        if self._padded:
            for _ in range(PADDING):
                first = self._text.take(starts)
                spaced = (first == ord(" ")) & (starts < ends)
                if not spaced.any():
                    break
                starts = starts + spaced
            if (quoted := first == ord('"')).any():
                quoted &= (self._text.take(ends - 1) == ord('"')) & (ends - starts >= 2)
                starts, ends = starts + quoted, ends - quoted
        return starts, ends

    def _characters(self, starts: _Indices, ends: _Indices, least_width: int = 1) -> NDArray[np.uint8]:
        """The cells as the rows of a matrix, cut at `_WIDEST` and filled with zeros."""
        lengths = np.minimum(ends - starts, _WIDEST).astype(np.uint8)
        width = max(int(lengths.max(initial=0)), int(least_width))
        cells = _as_strings(sliding_window_view(self._text, width))[starts]
        characters: NDArray[np.uint8] = cells.view(np.uint8).reshape(-1, width)
        if lengths.min(initial=width) < width:
            characters *= np.tri(width + 1, width, -1, np.uint8).take(lengths, axis=0)
        return characters


def _as_strings(characters: NDArray[np.uint8]) -> NDArray[np.bytes_]:
    return characters.view(f"S{characters.shape[1]}")[:, 0]


def _runs(characters: NDArray[np.uint8], alone: _Mask) -> tuple[_Indices, _Indices]:
    """The first row and the length of each run of equal rows. A row marked `alone` is a run of its own."""
    is_first = alone.copy()
    is_first[1:] |= alone[:-1]
    is_first[0] = True
    is_first[np.flatnonzero(characters[1:] != characters[:-1]) // characters.shape[1] + 1] = True
    firsts = np.flatnonzero(is_first)
    return firsts, np.diff(firsts, append=len(characters))


def _take_fraction(characters: NDArray[np.uint8]) -> Times:
    """Read the fractions of a second, from their mark on, and leave zeros in place of their digits."""
    mark = characters[:, 0]
    going = (mark == ord(".")) | (mark == ord(",")) | (mark == ord(":"))
    number, scale = np.zeros(len(mark)), np.ones(len(mark))
    for column in characters.T[1:]:
        digit = column - np.uint8(ord("0"))
        going &= digit < 10
        if not going.any():
            break
        digit *= going
        column -= digit
        growth = going * np.uint8(9) + np.uint8(1)
        number = number * growth + digit
        scale *= growth
    return number / np.where(mark == ord(":"), np.maximum(scale, 1000), scale)
