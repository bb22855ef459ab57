"""The `time` of every payload: UTC, RFC 3339, to the millisecond."""

from datetime import UTC, datetime, timedelta

from edgeplc._errors import InputError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LAST_S = (datetime(9999, 12, 31, tzinfo=UTC) - _EPOCH).total_seconds()


def format_time(unix_s: float) -> str:
    moment = _EPOCH + timedelta(milliseconds=round(1000 * min(unix_s, _LAST_S)))
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def parse_time(text: str) -> float:
    """Seconds since 1970. A time with no offset is UTC."""
    try:
        return unix_seconds(datetime.fromisoformat(text.strip().upper()))
    except (ValueError, OverflowError):
        raise InputError(f"{text[:60]!r} is not a time such as 2026-03-01T06:00:00Z") from None


def unix_seconds(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
