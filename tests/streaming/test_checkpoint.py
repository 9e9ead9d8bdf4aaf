import json
import subprocess
import sys
import zipfile
from pathlib import Path

import attrs
import numpy as np
import pytest
from numpy.testing import assert_equal

import smoothing_framework as sf
from smoothing_builtins.smoothers import PaRIS
from support import (
    AR1,
    FILTERS,
    HMM,
    MODEL_A,
    ONLINE,
    PLANE,
    VOLATILITY,
    Y_A,
    BareA,
    cross,
    variant,
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "stream.ckpt"


def saved(path, model=AR1, functional=None, values=Y_A, **options):
    stream = sf.Stream(model, functional, **{"n_particles": 100, "seed": 0} | options)
    for y in values:
        stream.update(y)
    stream.save(path)
    return stream


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::smoothing_framework.DegeneracyWarning")
@pytest.mark.parametrize("name", ONLINE)
@pytest.mark.parametrize("cut", [0, 1, 23])
@pytest.mark.parametrize(
    ("model", "filter"), [(AR1, "sqmc-laplace"), (PLANE, "optimal"), (HMM, "bootstrap")]
)
def test_a_loaded_stream_continues_bit_for_bit(path, model, filter, cut, name):
    y, functionals = sf.simulate(model, 28, seed=0)[1], {"a": cross(0), "b": cross(2)}
    options = {"filter": FILTERS[filter], "smoother": ONLINE[name], "n_particles": 20}
    original = saved(path, model, functionals, y[:cut], **options)
    loaded = sf.Stream.load(path, model, dict(reversed(functionals.items())))
    for value in y[cut:]:
        original.update(value), loaded.update(value)
    assert_equal(
        *[(s.estimate, s.log_likelihood, s.forecast(2).states.mean) for s in (original, loaded)]
    )


@pytest.mark.slow
def test_a_kill_in_mid_write_leaves_the_last_checkpoint(path):
    expected = saved(path).estimate
    script = f"""
import os, numpy as np, smoothing_framework as sf
stream = sf.Stream(sf.create("model", "growth"))
stream.update(1.0)
np.lib.format.write_array = lambda *_, **__: os._exit(9)
stream.save({str(path)!r})
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 9
    assert sf.Stream.load(path, AR1).estimate == expected


def test_a_failed_write_leaves_no_draft(path, monkeypatch):
    stream = saved(path)
    monkeypatch.setattr(np.lib.format, "write_array", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        stream.save(path)
    assert list(path.parent.iterdir()) == [path]


def test_any_truncation_or_damage_is_reported(path):
    saved(path)
    whole = path.read_bytes()
    flipped = whole[:4000] + bytes([whole[4000] ^ 1]) + whole[4001:]
    for content in [whole[:size] for size in range(0, len(whole), 397)] + [whole[:-1], flipped]:
        path.write_bytes(content)
        with pytest.raises(sf.CheckpointError, match="truncated, damaged"):
            sf.Stream.load(path, AR1)


def test_a_newer_format_is_reported(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            "header.json", json.dumps({"kind": "smoothing-framework stream", "format": 3})
        )
    with pytest.raises(sf.CheckpointError, match="newer version"):
        sf.Stream.load(path, AR1)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ((AR1,), (VOLATILITY,), "another model: the model was noisy-ar1"),
        ((AR1,), (attrs.evolve(AR1, phi=0.8),), "another model: phi was 0.9 and is 0.8"),
        ((HMM,), (attrs.evolve(HMM, means=[0, 1, 2]),), "another model: means differs"),
        ((variant(),), (variant(log_observation=lambda self, t, x, y: -(x**2)),), "another model"),
        ((AR1, cross(1)), (AR1,), "another functional"),
        ((AR1, cross(0)), (AR1,), "another functional"),
        ((AR1, {"a": cross(0)}), (AR1, {"b": cross(0)}), "another functional"),
    ],
)
def test_another_model_or_functional_is_reported(path, first, second, message):
    saved(path, *first)
    with pytest.raises(sf.CheckpointError, match=message):
        sf.Stream.load(path, *second)


def test_covariates_may_have_grown(path):
    short, long = (attrs.evolve(MODEL_A, transition_matrix=np.full((n, 1, 1), 0.9)) for n in (3, 9))
    saved(path, short)
    stream = sf.Stream.load(path, long)
    stream.update(1.0)
    assert stream.n_observations == 4


def test_an_unregistered_smoother_is_passed_again(path):
    mine = variant(PaRIS)
    expected = saved(path, BareA(), smoother=mine).estimate
    with pytest.raises(sf.CheckpointError, match="smoother="):
        sf.Stream.load(path, BareA())
    assert sf.Stream.load(path, BareA(), smoother=mine).estimate == expected


def test_format_1_opens():
    """The file holds PaRIS after y = [1, NaN] on model A. Never write it again."""
    file = Path(__file__).with_name("format-1.ckpt")
    stream = sf.Stream.load(
        file, MODEL_A, {"state": sf.AdditiveFunctional(lambda t, x: x), "cross": cross(1)}
    )
    assert (stream.n_observations, stream.n_missing) == (2, 1)
    assert stream.log_likelihood == -1.5536592896548944
    assert stream.estimate == pytest.approx(
        {"state": 0.8969157758769968, "cross": 0.6025497944037447}, rel=1e-12
    )
    stream.update(2.0)
    exact = sf.exact.kalman(MODEL_A, [1, np.nan, 2]).smoothed.mean.sum()
    assert stream.estimate["state"] == pytest.approx(exact, abs=5 * 0.12)  # 5 standard errors
