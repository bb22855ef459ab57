"""The publisher's state machine, against a simulated broker and a simulated clock."""

import random
from bisect import bisect_right
from collections import deque
from pathlib import Path

import pytest

from edgeplc.agent.publisher.backfill import BATCH_SIZE, ReadBacklog, SubscriberWait
from edgeplc.agent.publisher.delivery import (
    Delivery,
    Publish,
    Round,
    Subscribe,
    Terms,
    TryUnderMqtt5,
    Warn,
)
from edgeplc.messages.broker import Acknowledged
from edgeplc.store.backlog import LinkBacklog, Outbox

MQTT_5 = Terms(retain=True, qos=1, tells_refusals=True, keepalive_s=30)
MQTT_3 = MQTT_5._replace(tells_refusals=False)
#: QoS and retention, as in docs/reference/mqtt.md.
RELEASED = {
    **dict.fromkeys(("status", "model", "model/bpsk"), (1, True)),
    **dict.fromkeys(("event", "backfill", "backfill/link"), (1, False)),
    **dict.fromkeys(("link", "noise"), (0, False)),
}


class World:
    """A site and its broker. Each payload but a status is a number."""

    def __init__(self, terms):
        self.terms, self.now_s = terms, 0.0
        self.outbox, self.unconfirmed = Outbox(), Outbox()
        self.links = LinkBacklog(Path("no-store"), None, 0)
        self.machine = Delivery(self.outbox, self.unconfirmed, self.links, self.now_s)
        self.counts = dict.fromkeys(("model", "event", "link", "noise"), 0)
        self.is_connected = self.is_subscribed = self.is_refusing = False
        #: What was sent on this connection, what is still on its way, and what the broker took.
        self.sent, self.in_flight, self.taken = [], deque(), []
        self.sent_at_s = []
        self.warnings, self.lost_by_the_store = [], set()

    def offer(self, leaf):
        self.counts[leaf] += 1
        payload = b"%d" % self.counts[leaf]
        if leaf == "model":
            self.outbox.add(self.counts[leaf])
            messages = (("model/bpsk", payload), ("model", payload))
            self.machine.offer_round(Round(self.counts[leaf], messages))
        else:
            self.machine.offer(leaf, payload)
        self.carry_out()

    def connect(self):
        if not self.is_connected:
            self.is_connected, self.is_subscribed, self.sent = True, False, []
            self.machine.on_connected(self.terms)
            self.carry_out()

    def drop(self):
        self.is_connected = False
        self.in_flight.clear()
        self.machine.on_disconnected()
        self.carry_out()

    def answer(self, count=10**6):
        for _ in range(min(count, len(self.in_flight))):
            message = self.in_flight.popleft()
            is_told = self.is_refusing and self.terms.tells_refusals and message.policy.qos
            self.machine.on_acknowledged(message, "not authorized" if is_told else None)
            if not self.is_refusing:
                self.taken.append(message)
                if self.is_subscribed and message.leaf in ("status", "model"):
                    self.machine.on_echo(message.leaf, message.payload)
        self.carry_out()

    def wait(self, seconds):
        self.now_s += seconds
        self.machine.advance(self.now_s)
        self.carry_out()

    def run(self, seconds):
        for _ in range(round(seconds / 0.25)):
            self.answer()
            self.wait(0.25)

    def carry_out(self):
        while commands := self.machine.next_commands():
            for command in commands:
                assert self.is_connected or isinstance(command, Warn)
                match command:
                    case Publish():
                        self.sent.append(command)
                        self.sent_at_s.append(self.now_s)
                        self.in_flight.append(command)
                    case Subscribe():
                        self.is_subscribed = True
                        self.machine.on_subscribed()
                    case TryUnderMqtt5():
                        refusal = "not authorized" if self.is_refusing else None
                        self.machine.on_trial(Acknowledged(0, refusal))
                    case ReadBacklog(sequences):
                        models = {
                            n: b"%d" % n for n in sequences if n not in self.lost_by_the_store
                        }
                        self.machine.on_backlog(command, models, self.links.oldest(BATCH_SIZE))
                    case Warn(text, leaf):
                        self.warnings.append(text % leaf)


def numbers(messages, *leaves):
    return [int(message.payload) for message in messages if message.leaf in leaves]


def check_what_always_holds(world):
    sent = world.sent
    assert not sent or (sent[0].leaf, sent[0].payload) == ("status", b"online")
    assert all((m.policy.qos, m.policy.retain) == RELEASED[m.leaf] for m in sent)
    assert len(world.in_flight) <= 48
    for leaf in ("model", "link", "noise"):
        assert numbers(sent, leaf) == sorted(numbers(sent, leaf))
    assert numbers(sent, "model/bpsk") == numbers(sent, "model")
    published = 0
    for message in sent:
        published = message.sequence if message.leaf == "model" else published
        assert message.leaf != "backfill" or message.sequence < published
    if world.terms.tells_refusals:
        taken = set(numbers(world.taken, "model", "backfill"))
        assert all(n in taken or n in world.outbox for n in range(1, world.counts["model"] + 1))


@pytest.mark.parametrize(
    ("terms", "may_refuse"),
    [(MQTT_5, False), (MQTT_5, True), (MQTT_3, False), (MQTT_5._replace(retain=False), True)],
    ids=["5", "5 with refusals", "3.1.1", "no retained messages"],
)
@pytest.mark.parametrize("seed", range(15))
def test_nothing_is_lost_whatever_the_broker_does(terms, may_refuse, seed):
    # A broker may stall for longer than a usual keep-alive here.
    rng, world = random.Random(seed), World(terms._replace(keepalive_s=10**4))
    random.seed(seed)
    steps = [
        (12, lambda: world.offer(rng.choice(list(world.counts)))),
        (6, lambda: world.answer(rng.choice([1, 3, 100]))),
        (4, lambda: world.wait(rng.choice([0.05, 0.05, 1, 7, 40]))),
        (1, world.connect),
        (0.4, world.drop),
        (0.4 * may_refuse, lambda: setattr(world, "is_refusing", not world.is_refusing)),
    ]
    weights, actions = zip(*steps, strict=True)
    for action in rng.choices(actions, weights, k=400):
        action()
        check_what_always_holds(world)

    world.is_refusing = False
    world.connect()
    world.run(200)
    world.offer("model")
    world.run(40)
    check_what_always_holds(world)
    assert world.machine.is_idle and world.machine.fault("#") is None
    assert not len(world.outbox) and not world.links.is_owing
    last = world.counts["model"]
    assert set(numbers(world.taken, "model", "backfill")) == set(range(1, last + 1))
    assert numbers(world.taken, "model")[-1] == last
    events = numbers(world.taken, "event")
    assert (events if not may_refuse else sorted(events)) == [*range(1, world.counts["event"] + 1)]
    if not may_refuse:
        links = set(numbers(world.taken, "link", "backfill/link"))
        assert len(links) + world.links.discarded >= world.counts["link"]


@pytest.mark.parametrize("seed", range(10))
def test_models_that_are_dropped_without_a_word_are_sent_again(seed):
    rng, world = random.Random(seed), World(MQTT_3)
    random.seed(seed)
    world.connect()
    for _ in range(60):
        world.is_refusing ^= rng.random() < 0.15
        world.offer("model")
        world.run(rng.choice([0.25, 5]))
    world.is_refusing = False
    world.run(60)
    world.offer("model")
    world.run(60)
    # `backfill` has no echo, so a broker that starts dropping again just then goes unnoticed.
    lost = set(range(1, 62)) - set(numbers(world.taken, "model", "backfill"))
    assert lost <= set(numbers(world.sent, "backfill"))
    assert numbers(world.taken, "backfill")


def after_an_outage(seconds, **offers):
    world = World(MQTT_5)
    world.drop()
    for leaf, count in offers.items():
        for _ in range(count):
            world.offer(leaf)
    world.wait(seconds)
    world.connect()
    return world


def test_the_newest_goes_first_and_the_backlog_waits_for_subscribers():
    world = after_an_outage(10, model=3, link=2, event=1, noise=2)
    world.run(14.5)
    assert [(message.leaf, message.payload) for message in world.sent] == [
        *(("status", b"online"), ("model/bpsk", b"3"), ("model", b"3")),
        *(("link", b"2"), ("noise", b"2")),
    ]
    world.run(2)
    assert [(message.leaf, int(message.payload)) for message in world.sent[5:]] == [
        *(("event", 1), ("backfill", 1), ("backfill", 2)),
        *(("backfill/link", 1), ("backfill/link", 2)),
    ]


def test_models_that_were_published_during_the_wait_are_repeated():
    world = after_an_outage(10, model=1)
    for _ in range(2):
        world.run(1)
        world.offer("model")
    world.run(20)
    assert (numbers(world.taken, "model"), numbers(world.taken, "backfill")) == ([1, 2, 3], [1, 2])


def test_models_that_the_store_has_lost_are_counted_and_hold_up_no_other():
    world = after_an_outage(1, model=40)
    world.lost_by_the_store = set(range(1, 21))
    world.run(20)
    assert numbers(world.taken, "backfill") == list(range(21, 40))
    assert (world.outbox.discarded, len(world.outbox)) == (20, 0)


def test_a_stop_ends_the_wait_and_offline_is_the_last_message():
    world = after_an_outage(100, model=2)
    world.machine.hurry()
    world.run(1)
    assert numbers(world.taken, "backfill") == [1]
    world.machine.leave()
    world.offer("event")
    world.run(1)
    assert world.sent[-1].payload == b"offline"


def test_events_that_do_not_fit_are_counted():
    world = after_an_outage(1, event=300)
    world.run(20)
    assert numbers(world.taken, "event") == list(range(45, 301))
    assert world.machine.overflows["event"] == 44


@pytest.mark.parametrize("rounds_per_s", [0, 1, 10])
def test_catching_up_stays_under_100_messages_a_second_with_the_live_ones(rounds_per_s):
    world = after_an_outage(1, model=300, link=300, event=256)
    for step in range(4000):
        if step % 100 in range(0, 10 * rounds_per_s, 10):
            for leaf in ("model", "link", "noise"):
                world.offer(leaf)
        world.answer()
        world.wait(0.01)
    times_s = world.sent_at_s
    assert 70 < max(bisect_right(times_s, at_s + 1) - n for n, at_s in enumerate(times_s)) < 100
    assert set(numbers(world.taken, "model", "backfill")) >= set(range(1, 301))
    assert set(numbers(world.taken, "link", "backfill/link")) >= set(range(1, 301))
    assert numbers(world.taken, "event") == list(range(1, 257))


def test_a_file_that_is_read_fast_is_not_slowed_and_loses_no_event():
    world = after_an_outage(1, event=1)
    world.offer("model")
    for step in range(1000):
        for leaf in ["model"] * 2 + ["event"] * (step >= 600):
            world.offer(leaf)
        world.answer()
        world.wait(0.01)
    assert numbers(world.taken, "model") == list(range(1, 2002))
    world.run(10)
    assert numbers(world.taken, "event") == list(range(1, 402))


def test_the_last_runs_round_is_sent_only_if_no_new_one_comes():
    world = World(MQTT_5)
    world.machine.inherit(Round(7, (("model", b"7"),)))
    world.connect()
    world.run(9.5)
    assert numbers(world.sent, "model") == []
    world.run(1)
    assert numbers(world.sent, "model") == [7]


@pytest.mark.parametrize(("close_after_s", "reports"), [(0.5, 2), (1.5, 4)])
def test_a_broker_that_hangs_up_on_noise_twice_is_sent_no_more(close_after_s, reports):
    world = World(MQTT_5)
    for _ in range(4):
        world.connect()
        world.offer("noise")
        world.run(close_after_s)
        world.drop()
    assert len(numbers(world.taken, "noise")) == reports
    assert len(world.warnings) == (reports < 4)


@pytest.mark.parametrize(("outage_s", "wait_s"), [(1, 6), (60, 65), (9000, 125)])
def test_the_wait_matches_the_outage_and_is_not_renewed(outage_s, wait_s):
    wait = SubscriberWait()
    for lost_s in (0, outage_s + 2):
        wait.on_outage(lost_s)
        wait.on_return(lost_s + outage_s)
    assert wait.ends_at_s == 2 * outage_s + wait_s


def test_a_long_outage_renews_the_wait_of_a_short_one():
    wait = SubscriberWait()
    for lost_s, back_s in ((0, 1), (6, 66)):
        wait.on_outage(lost_s)
        wait.on_return(back_s)
    assert wait.ends_at_s == 66 + 65
