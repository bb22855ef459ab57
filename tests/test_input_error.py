"""One error is spelled for the command line, for Python and for the daemon's config."""

import json
import pickle

import pytest

from edgeplc._errors import InputError, Option, Remedy

ERROR = InputError(
    "column '--sent {x}' is odd",
    Remedy("give ", Option("column", "my errors"), Option("invert", True)),
    Remedy("or ", Option("symbols", 3)),
    Remedy("or ", Option("sent", placeholder="FILE"), " and ", Option("sample_rate_hz")),
).prefixed("a.csv")
CAUSE = "a.csv: column '--sent {x}' is odd"


@pytest.mark.parametrize(
    "error", [ERROR, InputError.from_json(json.loads(json.dumps(ERROR.to_json())))]
)
def test_each_interface_gets_its_own_spelling(error):
    assert str(error) == (
        f"{CAUSE}: give --column 'my errors' --invert; or --symbols 3; "
        "or --sent FILE and --sample-rate"
    )
    assert str(error.with_keywords()) == (
        f"{CAUSE}: give column='my errors', invert=True; or symbols=3; "
        "or sent=FILE and `sample_rate_hz`"
    )
    assert str(error.with_config_keys({"column": "name", "invert": "invert", "sent": "s"})) == (
        f'{CAUSE}: give name = "my errors", invert = true in [source]'
    )
    assert str(error.with_config_keys({})) == CAUSE


def test_an_error_comes_back_whole_from_a_process_pool():
    copy = pickle.loads(pickle.dumps(ERROR))
    assert (str(copy), str(copy.with_keywords())) == (str(ERROR), str(ERROR.with_keywords()))
