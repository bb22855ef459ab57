"""Publishing to the broker. `delivery` holds the rules, and `thread` connects them to the world."""

from edgeplc.agent.publisher.delivery import Round
from edgeplc.agent.publisher.thread import Publisher, connection_for

__all__ = ["Publisher", "Round", "connection_for"]
