"""What a stored file notices of a model and of a run's settings."""

import json
from typing import Any

import attrs
import numpy as np
import pytest

import smoothing_framework as sf
from smoothing_builtins.models import NoisyAR1
from smoothing_framework.storage.chain_file import ChainFile
from smoothing_framework.storage.container import Format
from smoothing_framework.storage.descriptions import describe, difference


@attrs.frozen(kw_only=True)
class Trend:
    sigma: Any = sf.parameter(lower=0, default=1.0)
    covariate: Any = sf.constant(default=(1.0, 2.0))


@attrs.frozen(kw_only=True)
class Cycle(Trend):
    pass


@attrs.frozen(kw_only=True)
class Holder(NoisyAR1):
    part: Any


def holding(part):
    return Holder(phi=0.5, sigma_u=1, sigma_v=1, part=part)


def change(before, after):
    stored = json.loads(json.dumps(describe(holding(before))))
    return difference(stored, holding(after), "the model")


WRAPS = {
    "part": lambda value: value,
    "part.1": lambda value: (Trend(), value),
    "part.0.0": lambda value: [[value]],
    "part.a": lambda value: {"a": value},
    "part.part": holding,
}


@pytest.mark.parametrize(("name", "wrap"), WRAPS.items())
def test_a_change_to_a_nested_value_is_named(name, wrap):
    def after(value, before=Trend()):
        return change(wrap(before), wrap(value))

    assert after(Trend()) is None
    assert after(Trend(covariate=[1, 2, 3])) is None
    assert after(Trend(sigma=2)) == f"{name}.sigma was 1.0 and is 2.0"
    assert after(Trend(covariate=[1, 3])) == f"{name}.covariate differs"
    assert after(Trend(sigma=[1, 2]), Trend(sigma=[1])) == f"{name}.sigma differs"
    assert after(Cycle()) == f"{name} was Trend and is Cycle"
    assert after(None) is not None


def test_a_collection_may_not_gain_or_lose_a_value():
    for one, two in ((Trend(),), (Trend(), Trend())), ({"a": 1}, {"a": 1, "b": 2}):
        assert change(one, two) == change(two, one) == "part differs"
    assert change({"a": 1}, 3) == "part was ... and is 3"
    assert change({"a": [1]}, {"a": [1, 2]}) == "part.a differs"


@pytest.mark.parametrize(
    ("part", "released"),
    [
        (Trend(), {"type": "Trend"}),
        ((Trend(),), {"type": "tuple"}),
        ({"a": Trend()}, {"options": {"'a'": {"type": "Trend"}}}),
    ],
)
def test_a_file_that_holds_only_a_type_is_accepted(part, released):
    stored = describe(holding(None))
    stored["options"]["part"] = released
    assert difference(stored, holding(part), "the model") is None
    assert difference(stored, holding(Cycle()), "the model") is not None


def test_a_value_that_holds_itself_has_a_description():
    part = [Trend()]
    part.append(part)
    assert change(part, part) is None


def test_a_stream_refuses_a_changed_nested_value(tmp_path):
    sf.Stream(holding((Trend(),))).save(path := tmp_path / "stream.ckpt")
    sf.Stream.load(path, holding((Trend(),)))
    with pytest.raises(sf.CheckpointError, match=r"part\.0\.sigma was 1.0 and is 2.0"):
        sf.Stream.load(path, holding((Trend(sigma=2),)))


def test_a_setting_that_a_file_lacks_counts_as_none(tmp_path):
    path = tmp_path / "chains.json"
    ChainFile.open(path, {"n_draws": 5}, [1.0], 0, dict).write([])
    ChainFile.open(path, {"n_draws": 5, "filter": None}, [1.0], 0, dict)
    with pytest.raises(sf.CheckpointError, match="filter was None and is bootstrap"):
        ChainFile.open(
            path, {"n_draws": 5, "filter": sf.create("filter", "bootstrap")}, [1.0], 0, dict
        )


@pytest.mark.parametrize("arrays", [None, {"a/b": np.arange(3, dtype=np.int16)}])
def test_the_container_tells_its_kind_and_number_in_either_form(arrays, tmp_path):
    Format("ours", 2, "file of ours").write(path := tmp_path / "file", {"n": 1}, arrays)
    found = Format("ours", 3, "").read(path, lambda header, arrays: (header["n"], arrays))
    np.testing.assert_equal(found, (1, arrays or {}))
    with pytest.raises(sf.CheckpointError, match="format 2, from a newer"):
        Format("ours", 1, "").read(path, print)
    with pytest.raises(sf.CheckpointError, match=r"not a study \(it holds a ours"):
        Format("theirs", 2, "study").read(path, print)
