"""What a heading or a status word says."""

import re
from functools import lru_cache


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_BAD = _set(
    "err errs error errors errored erroneous lost loss losses timeout timedout timed fail fails "
    "failed failure bad drop drops dropped miss missed missing nack nak noack nok ko corrupt "
    "corrupted wrong invalid incorrect unsuccessful unreachable expired erased erasure "
    "biterror biterrors crcerror crcfail fehler fehlerhaft verloren störung erreur perdu échec "
    "errore perso perdido fallo erro fout chyba błąd blad hata ошибка ошибки 错误"
)
_GOOD = _set(
    "ok okay success successful succeeded pass passed good received recv rcvd recvd delivered "
    "arrived ack acked acknowledged correct valid alive reachable reply replied crcok rxok "
    "receive done "
    "erfolg erfolgreich empfangen reçu succès recibido ricevuto"
)
_NEGATIONS = _set("no not non none never didn without free nicht kein")
# Elsewhere in a phrase, up and down are directions.
_LINK_STATE = re.compile(r"(?:is|link|host|line|network|status|state)*(up|down)")
_NONE_OF = re.compile(r"(?<![\w.,])0(\.0+)? ?%? ?(?=(packet )?(errors|loss|lost))")
_WORD_START = re.compile("(?<=[a-z])(?=[A-Z])|(?<=^no)(?=err|los)|(?<=^not)(?=los)|(?=free$)")
# These suit errors, but other things too.
_LIKE_ERRORS = _set("e ber fer bler diff xor ne neq mismatch flip flips flipped")
_LEGEND = re.compile(r"\b([01]) ?(?:=|:|if|for|is|means) ?([^\W\d][^\d,;()/]*)")
_BOTH_ANSWERS = re.compile(r"(?i)\b(yes ?(/|or) ?no|no ?/ ?yes|or not)\b")
_STATUS = _set("status state result outcome")
_OTHER_THINGS = _set(
    "gps gnss fix adr confirmed phase port fport antenna ant sf rfch dr direction dir mode "
    "payload tx sent transmitted clock clk parity node device gateway "
    "indoor outdoor los nlos moving mobile motion button led door charging battery bw"
)
_SENT = _set("tx sent transmitted source ref reference")
_CLOCK = _set(
    "time times timestamp ts t tmst date zeit s sec seconds ms us ns millis micros epoch "
    "elapsed uptime tick ticks"
)
_DELAY = _set("rtt latency roundtrip delay ping ms time")
_ROUND_TRIP = _set("rtt latency roundtrip")
_TIME_UNIT = _set("s sec secs seconds ms us ns min minutes")
_LENGTH = _set("length lengths len runlength count run runs duration repeat repeats länge")
_POSITION = _set("pos position positions idx index indices loc location locations")
_GAP = _set("gap gaps distance distances interval intervals")

#: The label of a row that adds up the others.
SUM = re.compile(r"(?i)\b((sub)?totals?|sum|summe|gesamt|somme|totale|suma)\b")
_SURELY_ERRORS = re.compile(r"(is|bit)?(err|errs|error|errors|fehler|erreur)(bit|bits|flag|seq)?")
_TOTAL = re.compile(r"(n|num|total)?(packets|pkts|datagrams)(sent)?|sent|transmitted|total")
_INDEX = re.compile(r"index|idx|time|timestamp|times|timems")
_COUNTER = re.compile(r"seq|fcnt|counter|^cnt$|^(packet|pkt|frame|msg)(id|no|nr|num|number|cnt)?$")
_SENDER = re.compile(
    r"dev(ice)?(eui|addr|address|id|name)|device|(node|sender|mote)(id)?|(ip)?src|source"
    r"|(sensor|tag|station|tracker)(id|name)?|(src|source)(addr|address|id|ip|mac)"
)


@lru_cache(maxsize=1024)
def _words(text: str) -> frozenset[str]:
    return frozenset(re.findall(r"[^\W\d_]+", _WORD_START.sub(" ", text).lower()))


def _joined(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


@lru_cache(maxsize=1024)
def outcome(text: str) -> int | None:
    """1 if any of the words tell of a failure, 0 if of a success, and None if of neither.

    A negation turns the next such word of its clause, or at the very end, the last one.
    """
    if state := _LINK_STATE.fullmatch(_joined(text)):
        return int(state[1] == "down")
    phrase = _NONE_OF.sub("no ", _WORD_START.sub(" ", text).lower())
    tokens = re.findall(r"[^\W\d_]+|[,;:(](?=.*\w)", phrase)
    failures: list[bool] = []
    is_negated = False
    for token in tokens:
        if token in _BAD or token in _GOOD or (is_negated and token in ("response", "answer")):
            failures.append((token in _BAD) != is_negated)
            is_negated = False
        elif token == "free" and failures:
            failures[-1] = not failures[-1]
        elif token in _NEGATIONS or not token.isalpha():
            is_negated = token in _NEGATIONS
    if is_negated and failures and tokens[-1] in _NEGATIONS:
        failures[-1] = not failures[-1]
    return int(any(failures)) if failures else None


@lru_cache(maxsize=1024)
def _meaning_of_1(heading: str) -> int | None:
    """As `outcome`, but a legend such as (0=lost) or (1=yes, 0=no) is not part of the name."""
    for value, text in _LEGEND.findall(heading):
        if (said := outcome(text)) is not None:
            return said if value == "1" else 1 - said
    said = outcome(_BOTH_ANSWERS.sub(" ", _LEGEND.sub(" ", heading)))
    is_turned = re.search(r"(?i)\b1 ?[=:] ?(no|false)\b|\b0 ?[=:] ?(yes|true)\b", heading)
    return 1 - said if is_turned and said is not None else said


def surely_names_errors(heading: str) -> bool:
    return bool(_SURELY_ERRORS.fullmatch(_joined(heading)))


def names_errors(heading: str) -> bool:
    if heading == "e" or surely_names_errors(heading):
        return True
    return _meaning_of_1(heading) == 1 and not _words(heading) & {"gps", "gnss"}


def names_successes(heading: str) -> bool:
    return _meaning_of_1(heading) == 0 and not _words(heading) & {"gps", "gnss", "fix"}


def names_another_thing(heading: str) -> bool:
    is_outcome = may_name_errors(heading) or names_successes(heading)
    return bool(_words(heading) & _OTHER_THINGS) and not is_outcome


def may_name_errors(heading: str) -> bool:
    return names_errors(heading) or bool(_words(heading) & _LIKE_ERRORS)


def names_a_status(heading: str) -> bool:
    return bool(_words(heading) & _STATUS) and not _words(heading) & {"gps", "gnss"}


def names_a_checksum(heading: str) -> bool:
    return bool(re.search("crc|fcs|checksum", heading.lower()))


def names_a_total(heading: str) -> bool:
    return bool(_TOTAL.fullmatch(_joined(heading)))


def names_a_round_trip(heading: str) -> bool:
    return bool(_words(heading) & _ROUND_TRIP)


def names_a_time_unit(heading: str) -> bool:
    return bool(_words(heading) & _TIME_UNIT)


def tells_of_sending(text: str) -> bool:
    said = _words(text)
    is_received = said & {"rx", "received", "recv", "rcvd", "reply", "ack"}
    return bool(said & {"tx", "sent", "send", "sending"}) and not is_received


def names_sent_bits(heading: str) -> bool:
    return bool(_words(heading) & _SENT)


def names_an_index(heading: str) -> bool:
    return bool(_INDEX.fullmatch(_joined(heading)))


def names_a_counter(heading: str) -> bool:
    return bool(_COUNTER.search(_joined(heading))) and not names_errors(heading)


def names_a_clock(heading: str) -> bool:
    return bool(_words(heading) & _CLOCK)


def names_a_delay(heading: str) -> bool:
    return bool(_words(heading) & _DELAY)


def names_a_sender(heading: str) -> bool:
    """A heading may be the path to a field, as in rtp.ssrc."""
    names = heading, heading.rpartition(".")[2]
    return "ssrc" in _words(heading) or any(_SENDER.fullmatch(_joined(name)) for name in names)


def names_lengths(heading: str) -> bool:
    return bool(_words(heading) & _LENGTH)


def names_positions(heading: str) -> bool:
    return bool(_words(heading) & _POSITION) and not names_an_index(heading)


def names_gaps(heading: str) -> bool:
    return bool(_words(heading) & _GAP)
