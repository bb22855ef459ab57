import json

import pytest

from edgeplc import InputError, read_model
from edgeplc.formats.model_file import read_model_document

TYPED = {
    "schema": "edgeplc.model/1",
    "states": [2, 1],
    "transition": [[0.9683, 0, 0.0317], [0, 0.9205, 0.0795], [0.1273, 0.8187, 0.0539]],
    "stationary": [0.2622, 0.6725, 0.0653],
    "error_probability": 0.0653,
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_typed_model_as_windows_saves_it(tmp_path, encoding):
    path = tmp_path / "model.json"
    path.write_text(json.dumps(TYPED, indent=1), encoding=encoding, newline="\r\n")
    model = read_model(path)
    assert model.transition.sum(axis=1) == pytest.approx(1, abs=1e-15)
    assert model.error_probability == pytest.approx(0.0653, abs=1e-4)


def test_what_follows_from_the_matrix_is_computed(tmp_path):
    path = tmp_path / "model.json"
    fields = {"states": [1, 1], "transition": [[0.9, 0.1], [0.4, 0.6]], "error_probability": 0.7}
    path.write_text(json.dumps(fields | {"of_a_later_release": 1}))
    assert read_model_document(path).error_probability == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a model file"),
        ("0101", "edgeplc fit"),
        ('{\n"states": [2, 1],\n}', "line 3"),
        ('{"a":' * 100_000, "not a model file"),
        (" " * 2**21, "limit"),
        (json.dumps(TYPED | {"schema": "edgeplc.model/2"}), "edgeplc.model/2"),
        (json.dumps(TYPED | {"states": [1, 1]}), "states"),
        (json.dumps(TYPED | {"states": None}), "`states` is missing"),
        (json.dumps(TYPED | {"states": "2,1"}), "states"),
        (json.dumps(TYPED | {"transition": {"a": 1}}), "matrix"),
        (json.dumps(TYPED | {"bits": -1}), "bits"),
        (json.dumps(TYPED | {"states": None, "transition": None}), "only a bound"),
    ],
    ids=range(12),
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "model.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_model(tmp_path / "model.json")
