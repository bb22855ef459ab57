"""Writes docs/schemas/ from the payload types: .venv/bin/python scripts/write_schemas.py"""

import json
import tomllib
from pathlib import Path
from typing import Any

import msgspec

from edgeplc.link.results import BITS_PER_SYMBOL
from edgeplc.messages.advice import Advice
from edgeplc.messages.event import Event
from edgeplc.messages.link_report import FLATTENED_FIELDS, LinkReport
from edgeplc.messages.model_document import ModelDocument
from edgeplc.messages.noise_report import NoiseReport
from edgeplc.messages.topics import topic

Json = dict[str, Any]

DIRECTORY = Path(__file__).parents[1] / "docs" / "schemas"
# What each field means, by the name of its class, unless the field's own annotation says it.
_DESCRIPTIONS = {
    name: fields
    for path in Path(__file__).with_name("payload_fields").glob("*.toml")
    for name, fields in tomllib.loads(path.read_text("utf-8")).items()
}
# The draft that AsyncAPI builds on.
_DRAFT = "http://json-schema.org/draft-07/schema#"
# The leaf of each topic: its schema, whether it is retained, its QoS, and what it carries.
_TOPICS = {
    "status": ("status", True, 1, "Whether the daemon is connected. `offline` is also its will."),
    "model": ("model", True, 1, "The newest model of the QPSK errors."),
    "model/{modulation}": ("model", True, 1, "What another modulation would meet on the line."),
    "backfill": ("backfill", False, 1, "Models made while the broker was away, oldest first."),
    "backfill/link": ("link", False, 1, "Link reports that were missed, oldest first."),
    "link": ("link", False, 0, "The state of the link."),
    "noise": ("noise", False, 0, "The line's noise: spectrum, tones and impulses."),
    "event": ("event", False, 1, "A change of channel, an outage, a fault, or its end."),
    "advice": ("advice", True, 1, "The coding and modulation that a controller advises."),
    "doctor": ("doctor", False, 1, "A test message, which `edgeplc doctor` waits to get back."),
}
_SENDERS = {"advice": "the controller", "doctor": "`edgeplc doctor`"}


def _schema_of(payload_type: type) -> Json:
    (top,), definitions = msgspec.json.schema_components([payload_type], ref_template="{name}")

    def resolved(node: Any) -> Any:
        if isinstance(node, list):
            return list(map(resolved, node))
        if not isinstance(node, dict):
            return node
        if "$ref" in node:
            return _described(resolved(definitions[node["$ref"]]))
        # A field that is left out is unknown, whatever value Python fills in.
        node = {key: resolved(value) for key, value in node.items() if key != "default"}
        if "prefixItems" in node:
            node["items"] = node.pop("prefixItems")
        return node

    schema: Json = resolved(top)
    return schema


def _described(schema: Json) -> Json:
    name = schema.pop("title")
    descriptions = _DESCRIPTIONS["common"] | _DESCRIPTIONS.get(name, {})
    for field, part in schema["properties"].items():
        if not (description := descriptions.get(field) or part.get("description")):
            raise SystemExit(f"describe {name}.{field}, in its class or in scripts/payload_fields/")
        choices = [choice for choice in part.get("anyOf", ()) if choice != {"type": "null"}]
        # An optional field is left out, and never null.
        if field not in schema["required"] and len(choices) == 1:
            part = choices[0]
        part = part | {"description": description}
        schema["properties"][field] = part | ({"format": "date-time"} if field == "time" else {})
    return schema | {"additionalProperties": True}


def _link_schema() -> Json:
    schema = _schema_of(LinkReport)
    schema["patternProperties"] = {}
    for field, pattern in FLATTENED_FIELDS.items():
        whole = schema["properties"].pop(field)
        item = whole.get("items") or whole["additionalProperties"]
        schema["patternProperties"][pattern] = item | {"description": whole["description"]}
    return schema


def _backfill_schema() -> Json:
    schema = _schema_of(ModelDocument)
    schema["description"] = "A QPSK model that is sent late, exactly as it was made."
    schema["required"] += ["site", "time", "sequence"]
    return schema


def _doctor_schema() -> Json:
    fields = {name: {"type": "string"} for name in ("schema", "site", "time", "token")}
    return {"description": "Subscribers should ignore it.", "type": "object", "properties": fields}


def _payload_schemas() -> dict[str, Json]:
    status = {"description": "Plain text, with no quotes.", "type": "string"}
    return {
        "status": status | {"enum": ["online", "offline"]},
        "model": _schema_of(ModelDocument),
        "backfill": _backfill_schema(),
        "link": _link_schema(),
        "noise": _schema_of(NoiseReport),
        "event": _schema_of(Event),
        "advice": _schema_of(Advice),
        "doctor": _doctor_schema(),
    }


def _asyncapi() -> Json:
    channels, operations = {}, {}
    for leaf, (payload, is_retained, qos, description) in _TOPICS.items():
        name = leaf.replace("/{", "_by_").removesuffix("}").replace("/", "_")
        parameters: Json = {"site": {"description": 'Letters, digits, "-" and "_".'}}
        if "{modulation}" in leaf:
            parameters["modulation"] = {"enum": [m for m in BITS_PER_SYMBOL if m != "qpsk"]}
        message = {
            "contentType": "text/plain" if payload == "status" else "application/json",
            "payload": {"$ref": f"./{payload}.schema.json"},
        }
        channels[name] = {
            "address": topic("{site}", leaf),
            "description": description,
            "parameters": parameters,
            "messages": {payload: message},
        }
        operations[f"publish_{name}"] = {
            "action": "send",
            "summary": f"By {_SENDERS.get(payload, 'the daemon')}.",
            "channel": {"$ref": f"#/channels/{name}"},
            "bindings": {"mqtt": {"qos": qos, "retain": is_retained}},
        }
    about = "Markov models of the burst errors on power lines, and advice made from them."
    about += " The keys topic_prefix, qos and retain change the addresses and bindings given here."
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "edgeplc", "version": "1", "description": about},
        "servers": {"broker": {"host": "127.0.0.1:1883", "protocol": "mqtt"}},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
    }


def files() -> dict[str, str]:
    documents = {"asyncapi.json": _asyncapi()}
    for name, schema in _payload_schemas().items():
        documents[f"{name}.schema.json"] = {"$schema": _DRAFT, "title": f"edgeplc {name}"} | schema
    return {
        name: json.dumps(document, indent=2, ensure_ascii=False) + "\n"
        for name, document in documents.items()
    }


if __name__ == "__main__":
    for file_name, text in files().items():
        (DIRECTORY / file_name).write_text(text, encoding="utf-8")
