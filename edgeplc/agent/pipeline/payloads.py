"""Builds the model documents and link reports that the daemon publishes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import msgspec

from edgeplc._cautions import Caution, for_payload
from edgeplc._errors import InputError
from edgeplc._text import virtual_probe_note
from edgeplc.agent.pipeline.link_monitor import LinkMonitor
from edgeplc.agent.publisher import Publisher, Round
from edgeplc.agent.status import DaemonState
from edgeplc.link.results import Modulation
from edgeplc.messages.link_report import LinkReport
from edgeplc.messages.model_document import (
    ModelDocument,
    decode_model_document,
    document_of_fit,
    shortened,
)
from edgeplc.messages.times import format_time
from edgeplc.messages.topics import model_leaf
from edgeplc.model.results import Fit
from edgeplc.store.writer import Store

Documents = Mapping[Modulation, ModelDocument]


def model_document(fit: Fit, cautions: Sequence[Caution] = ()) -> ModelDocument:
    """Rounds the measured curve, whose meaningless digits would fill a quarter of the store."""
    curve = tuple(float(f"{value:.4g}") for value in fit.validation.measured_efrd)
    fit = replace(fit, validation=replace(fit.validation, measured_efrd=curve))
    return document_of_fit(fit, for_payload(cautions))


def stamped(
    documents: Documents,
    state: DaemonState,
    bit_rate_bps: float,
    sequence: int,
    now_s: float,
    cautions: Sequence[Caution] = (),
) -> Documents:
    """Adds to each document where, when and how it was made."""
    config, probe_dbfs = state.config, state.virtual_probe_dbfs
    if cautions:
        documents = {
            modulation: shortened(msgspec.structs.replace(document, cautions=for_payload(cautions)))
            for modulation, document in documents.items()
        }
    return {
        modulation: msgspec.structs.replace(
            document,
            site=config.site,
            time=format_time(now_s),
            sequence=sequence,
            modulation=modulation,
            profile=config.profile,
            symbol_rate_hz=bit_rate_bps / 2,
            publish_interval_s=config.model.publish_interval_s,
            virtual_probe_dbfs=probe_dbfs,
            probe_note=None if probe_dbfs is None else virtual_probe_note(probe_dbfs),
        )
        for modulation, document in documents.items()
    }


def encode_round(sequence: int, documents: Documents) -> Round:
    messages = ((model_leaf(name), msgspec.json.encode(d)) for name, d in documents.items())
    return Round(sequence, tuple(messages))


def stored_round(payloads: Sequence[bytes], site: str) -> Round | None:
    """Rebuilds a round from the store. Returns None if it is unreadable or another site's."""
    try:
        documents = [decode_model_document(payload) for payload in payloads]
    except InputError:
        return None
    if not documents or documents[-1].site != site:
        return None
    leaves = (model_leaf(document.modulation or "qpsk") for document in documents)
    return Round(documents[-1].sequence or 0, tuple(zip(leaves, payloads, strict=True)))


def link_report(
    state: DaemonState, now_s: float, monitor: LinkMonitor, store: Store, publisher: Publisher
) -> LinkReport:
    """Also starts the monitor's next `ber` interval."""
    return LinkReport(
        schema="edgeplc.link/1",
        site=state.config.site,
        time=format_time(now_s),
        virtual_probe_dbfs=state.virtual_probe_dbfs,
        transmits_only=state.config.source.only_transmits or None,
        store_ok=store.fault is None,
        backlog_models=len(store.outbox),
        discarded_models=store.outbox.discarded,
        discarded_events=publisher.discarded_events,
        discarded_links=store.links.discarded,
        **monitor.report(),
    )
