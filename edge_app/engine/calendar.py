"""Where windows begin and end on the site's clock."""

import math
from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo

from edge_app.units import DAY_S, HOUR_S


@dataclass(frozen=True)
class Calendar:
    timezone: tzinfo
    contract_hour: int

    def window(self, time: float, length: float) -> tuple[float, float]:
        """The [start, end) that holds `time`.

        Windows count from the contract hour, and the last one ends with the day. Windows of up to
        an hour keep their length, so a day may have 23 or 25 hours. Longer windows keep their times
        on the wall clock, as shifts do.
        """
        day = self._day_start(time)
        opens, closes = day.timestamp(), (day + timedelta(days=1)).timestamp()
        if length <= HOUR_S:
            count = math.floor(round((time - opens) / length, 6))
            return opens + count * length, min(opens + (count + 1) * length, closes)
        steps = range(math.ceil(DAY_S / length))
        edges = [(day + timedelta(seconds=k * length)).timestamp() for k in steps] + [closes]
        return max(e for e in edges if e <= time), min(e for e in edges if e > time)

    def day_of(self, time: float) -> date:
        """The contract day that holds `time`, named by the date on which it starts."""
        return self._day_start(time).date()

    def start_of(self, day: date) -> float:
        opens = datetime(day.year, day.month, day.day, self.contract_hour, tzinfo=self.timezone)
        return opens.timestamp()

    def _day_start(self, time: float) -> datetime:
        local = datetime.fromtimestamp(time, self.timezone)
        start = local.replace(hour=self.contract_hour, minute=0, second=0, microsecond=0, fold=0)
        return start if start.timestamp() <= time else start - timedelta(days=1)
