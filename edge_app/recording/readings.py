"""From a column's cells to readings in the site's unit, counting all that is set aside."""

import math

import numpy as np

from edge_app.engine.arrays import Floats, Mask
from edge_app.engine.estimates import Quality
from edge_app.recording.cells import Cells
from edge_app.recording.flags import Flags
from edge_app.recording.headers import Meaning
from edge_app.recording.layout import Column
from edge_app.recording.numbers import numbers
from edge_app.recording.report import Refusal, Report, quoted

LARGEST = 1e30  # historians write the largest float, 3.4e38, for no value
STATES = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}  # of a signal that is a flag
NO_NUMBER, EMPTY, SENTINEL = "with no number", "left empty", "with a code for no reading"
# What loggers write for no reading: rows of nines, and the ends of 16-bit and 32-bit integers.
NINES = [float("9" * count + end) for count in range(3, 11) for end in ("", ".9", ".99", ".999")]
SENTINELS = np.array(
    [-n for n in (*NINES, 999.25, 6999, 7999, 32767, 32768, 2**31 - 1, 2**31)]
    + [n for n in (*NINES, 32767, 65535, 2**31 - 1, 2**32 - 1) if n > 1000]
)
SENTINEL_MARGIN = (
    0.2  # a signal with readings within this share of such a number may really read it
)


class Readings:
    """Reads one signal's cells as numbers. What is no reading becomes NaN."""

    def __init__(self, column: Column, mark: str, flags: Flags, report: Report) -> None:
        self._column, self._mark, self._flags, self._report = column, mark, flags, report
        self._reached = np.zeros(len(SENTINELS), bool)

    def __call__(self, cells: Cells, meaning: Meaning) -> tuple[Floats, Mask]:
        """The readings, and which of them are flagged as uncertain."""
        column = self._column
        texts = cells.column(column.index)
        values = numbers(texts, self._mark)
        bad = doubted = np.zeros(len(cells), bool)
        if column.flag is not None:
            qualities = self._flags.qualities(column.flag, flags := cells.column(column.flag))
            bad, doubted = qualities == Quality.BAD, qualities == Quality.UNCERTAIN
            self._set_aside(values, bad, "flagged as bad", cells, flags)
        if column.units is not None:
            self._check_unit(cells, cells.texts([column.units]), bad)
        if (words := ~(abs(values) < LARGEST) & ~bad).any():
            if meaning.unitless:
                states = [STATES.get(text.strip().lower(), math.nan) for text in texts]
                values = np.where(words, states, values)
                words &= np.isnan(values)
            empty = np.array([not text.strip() for text in texts])
            self._set_aside(values, words & ~empty, NO_NUMBER, cells, texts)
            self._set_aside(values, words & empty, EMPTY, cells, texts)
        if not meaning.unitless:
            self._set_aside(values, self._sentinels(values), SENTINEL, cells, texts)
        return meaning.scale * values + meaning.offset, doubted

    def _sentinels(self, values: Floats) -> Mask:
        if not (large := abs(values) > (1 - SENTINEL_MARGIN) * NINES[0]).any():
            return large
        coded = np.isin(values, SENTINELS)
        others = np.sort(values[large & ~coded])
        low, high = (
            np.searchsorted(others, SENTINELS + k * abs(SENTINELS))
            for k in (-SENTINEL_MARGIN, SENTINEL_MARGIN)
        )
        self._reached |= low < high
        return np.isin(values, SENTINELS[~self._reached]) if coded.any() else coded

    def _check_unit(self, cells: Cells, stated: list[str], bad: Mask) -> None:
        for k, unit in enumerate(stated):
            if unit not in (self._column.unit, "") and not bad[k]:
                cause = f"the unit changes to {quoted(unit)}; split the file there"
                raise Refusal(cause, int(cells.lines[k]))

    def _set_aside(
        self, values: Floats, which: Mask, reason: str, cells: Cells, texts: list[str]
    ) -> None:
        if count := int(np.count_nonzero(which)):
            values[which], first = math.nan, int(which.argmax())
            line = int(cells.lines[first])
            self._report.set_aside("cell", reason, line, texts[first].strip(), count)
