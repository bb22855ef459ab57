"""The connection to the MQTT broker. Start at `connection`, whose `poll` returns `notices`.

A `session` is one login. `causes` puts into words why one failed or ended.
"""

from edgeplc.messages.broker.connection import Connection, retry_delay_s
from edgeplc.messages.broker.notices import (
    TOO_LARGE,
    Acknowledged,
    Connected,
    Disconnected,
    Notice,
    Received,
    Subscribed,
)

__all__ = [
    "TOO_LARGE",
    "Acknowledged",
    "Connected",
    "Connection",
    "Disconnected",
    "Notice",
    "Received",
    "Subscribed",
    "retry_delay_s",
]
