"""Sites that publish models without a daemon, and the programs that listen to them."""

import json
import subprocess
import time
from contextlib import contextmanager

import msgspec

from edgeplc import Model
from edgeplc.messages.broker import Connection, Received, Subscribed
from edgeplc.messages.broker_settings import BrokerSettings
from edgeplc.messages.model_document import document_of_model
from edgeplc.messages.times import format_time
from support.commands import wait_until


def bursty(rate):
    """Bursts of about 30 bits, a third of them wrong, that start at `rate` a bit."""
    return Model([[1 - rate, 0, rate], [0, 0.7, 0.3], [0.1, 0.6, 0.3]], states=(2, 1))


def payload(model, sequence=1, unix_s=None, **fields):
    """The fewest fields that a site may publish, and any that are given."""
    stamp = {"time": format_time(time.time() if unix_s is None else unix_s), "sequence": sequence}
    return json.dumps(msgspec.to_builtins(document_of_model(model)) | stamp | fields).encode()


class Client:
    """Publishes for any site, and keeps the advice that it hears."""

    def __init__(self, port, **settings):
        settings = BrokerSettings(port=port, **settings)
        self._connection = Connection(settings, subscriptions=["edgeplc/+/advice"])
        self.advice = {}
        wait_until(lambda: any(isinstance(notice, Subscribed) for notice in self._poll()))

    def publish(self, name, content, retain=True):
        assert self._connection.publish(f"edgeplc/{name}", content, retain=retain)
        wait_until(lambda: self._poll() is None or not self._connection.unacknowledged)

    def wait_for_advice(self, site, **fields):
        """The site's newest advice, once it has these values."""

        def newest():
            self._poll()
            last = self.advice.get(site, [None])[-1]
            return last and fields.items() <= last.items() and last

        return wait_until(newest)

    def _poll(self):
        notices = self._connection.poll(0.02)
        for notice in notices:
            if isinstance(notice, Received) and notice.payload.startswith(b"{"):
                site = notice.topic.split("/")[1]
                self.advice.setdefault(site, []).append(json.loads(notice.payload))
        return notices

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._connection.close()


@contextmanager
def running(*command, **options):
    """A process that is killed on the way out, unless it has been stopped."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.kill()


def stop(process):
    """What it wrote to standard error."""
    process.terminate()
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == 0 and "Traceback" not in errors, errors
    return errors
