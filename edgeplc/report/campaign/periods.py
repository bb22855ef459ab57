"""A campaign's periods: the quarters of each day in the site's local time."""

from datetime import date, datetime, time, timedelta, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from edgeplc._errors import InputError

PARTS = ("night", "morning", "noon", "evening")
PART_HOURS = 24 // len(PARTS)


class Period(NamedTuple):
    day: date
    #: Its place in `PARTS`.
    part: int
    start_s: float
    end_s: float

    @property
    def name(self) -> str:
        return f"the {PARTS[self.part]} of {self.day}"


def load_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"the time zone {name[:60]!r} is unknown here: give --timezone a name such as "
            "Europe/Berlin, or install the package tzdata"
        ) from None


def local_time(time_s: float, zone: tzinfo) -> str:
    """The local time to the second. Its offset tells apart the two passes of a repeated hour."""
    return datetime.fromtimestamp(time_s, zone).isoformat(" ", "seconds")


def site_time_s(moment: datetime, zone: tzinfo) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()


def period_at(time_s: float, zone: tzinfo) -> Period:
    """The one period that holds a moment. Daylight saving makes some longer or shorter."""
    try:
        start = datetime.combine(datetime.fromtimestamp(time_s, zone).date(), time())
        while (end_s := site_time_s(start + timedelta(hours=PART_HOURS), zone)) <= time_s:
            start += timedelta(hours=PART_HOURS)
    except (OverflowError, ValueError, OSError):
        raise InputError("the store holds times past the year 9999: give --until") from None
    return Period(start.date(), start.hour // PART_HOURS, site_time_s(start, zone), end_s)
