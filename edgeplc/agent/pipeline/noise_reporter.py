"""Sends what the noise survey finds to the store, the status and the broker."""

from collections import Counter
from collections.abc import Iterable

from edgeplc._cautions import Caution
from edgeplc.agent.publisher import Publisher
from edgeplc.agent.status import Status
from edgeplc.link.survey.figures import Omission, SurveyResult
from edgeplc.messages.noise_report import decode_noise, encode_noise, noise_report
from edgeplc.store.writer import Store


def report_noise(
    results: Iterable[SurveyResult | Omission],
    now_s: float,
    cautions: Iterable[Caution],
    store: Store,
    publisher: Publisher,
    status: Status,
) -> None:
    """A report waits in the store for the next commit, and so costs no sync."""
    for result in results:
        config, omissions = status.state.config, Counter(status.state.noise_omissions)
        if isinstance(result, SurveyResult):
            report = noise_report(
                result,
                config.site,
                now_s,
                config.centre_hz,
                config.source.full_scale_dbuv,
                cautions,
            )
            payload = encode_noise(report)
            store.noise.add(now_s, payload)
            publisher.offer_noise(payload)
            omissions["not_stored"] = store.noise.discarded
            status.update(noise=decode_noise(payload), noise_omissions=omissions)
        else:
            status.update(noise_omissions=omissions + Counter([result]))
