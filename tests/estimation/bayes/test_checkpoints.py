"""What a posterior's checkpoint notices of an edit, its two formats, and its cost."""

import itertools
import json
import shutil
import types
import zipfile
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smoothing_framework as sf
from smoothing_framework.estimation.bayes import chains
from smoothing_framework.storage import chain_file
from support import AR1, Y_A, log_normal

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::smoothing_framework.ConvergenceWarning"),
]
Y = np.sin(np.arange(25))
PRIOR = stats.halfnorm()
TABLE = pd.DataFrame({"kind": ["low"] * 25, "price": np.linspace(0, 1, 25)})


class AtTheMode(sf.Sampler):
    def start(self, rng, target, n_draws):
        return {}

    def step(self, rng, target, state, n_draws):
        return sf.SamplerStep(state, target.mode + 0.01 * rng.normal(size=(n_draws, 1)), 1.0)


@attrs.frozen(kw_only=True)
class Simulator(sf.StateSpaceModel):
    sigma: float = sf.parameter(lower=0, default=1.0)
    table: Any = None

    def sample_initial(self, rng, n):
        return rng.normal(0, 1, n)

    def sample_transition(self, rng, t, x):
        return rng.normal(0.5 * x, self.sigma)

    def log_observation(self, t, x, y):
        return log_normal(y - x)


@attrs.frozen(kw_only=True)
class Linear(sf.LinearGaussianModel):
    sigma: float = sf.parameter(lower=0, default=1.0)

    def initial_moments(self):
        return 0.0, 1.0

    def linear_transition(self, t):
        return 0.5

    def transition_cov(self, t):
        return self.sigma**2

    def linear_observation(self, t):
        return 1.0, 0.0


def sample(model, path, prior=PRIOR):
    priors = prior if isinstance(prior, types.FunctionType) else {"sigma": prior}
    sizes = {"n_draws": 4, "n_chains": 1, "n_particles": 20}
    return sf.sample_posterior(
        model, Y, priors=priors, method=AtTheMode(), seed=0, checkpoint=path, **sizes
    ).draws["sigma"]


@pytest.mark.parametrize(
    ("cls", "method", "edit", "named"),
    [
        (Simulator, "sample_initial", lambda m, rng, n: rng.normal(0, 2, n), "initial law"),
        *(
            (Simulator, "sample_transition", edit, "transition")
            for edit in [
                lambda m, rng, t, x: rng.normal(0.6 * x, m.sigma),
                lambda m, rng, t, x: rng.normal(0.5 * x, m.sigma**2),
                lambda m, rng, t, x: rng.normal(0.5 * x + (t == 17), m.sigma),
            ]
        ),
        (Simulator, "log_observation", lambda m, t, x, y: log_normal(y - x - t // 20), "observ"),
        (Linear, "initial_moments", lambda m: (0.1, 1.0), "initial law"),
        (Linear, "initial_moments", lambda m: (0.0, np.inf), "initial law"),
        (Linear, "transition_cov", lambda m, t: m.sigma**2 * (1 + t // 20), "transition"),
        (Linear, "linear_observation", lambda m, t: (2.0, 0.0), "observation"),
    ],
)
def test_an_edit_to_a_law_is_refused(cls, method, edit, named, tmp_path):
    first = sample(cls(), path := tmp_path / "chains.json")
    np.testing.assert_array_equal(sample(cls(), path), first)
    with pytest.raises(sf.CheckpointError, match=f"the {named}.* differs"):
        sample(type(cls.__name__, (cls,), {method: edit})(), path)


@pytest.mark.parametrize("column", TABLE)
def test_an_edit_to_a_table_with_text_is_refused(column, tmp_path):
    sample(Simulator(table=TABLE), path := tmp_path / "chains.json")
    sample(Simulator(table=TABLE.copy()), path)
    edited = TABLE.copy()
    edited.loc[20, column] = {"kind": "high", "price": 0.5}[column]
    with pytest.raises(sf.CheckpointError, match="table differs"):
        sample(Simulator(table=edited), path)


def test_a_file_that_knew_a_table_by_its_type_and_had_no_laws_goes_on(tmp_path):
    first = sample(Simulator(table=TABLE), path := tmp_path / "chains.json")
    stored = json.loads(path.read_text())
    stored["settings"]["model"]["options"]["table"] = {"type": "DataFrame"}
    del stored["laws"]
    path.write_text(json.dumps(stored))
    np.testing.assert_array_equal(sample(Simulator(table=TABLE), path), first)
    assert "laws" in json.loads(path.read_text())


def up_to(end):
    return lambda sigma: 0.0 if sigma < end else -np.inf


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (stats.uniform(0, 0.5), stats.uniform(0, 0.8)),
        (stats.uniform(2, 1), stats.uniform(3, 1)),
        (up_to(5.0), up_to(5.01)),
    ],
)
def test_an_edit_to_a_priors_support_is_refused(before, after, tmp_path):
    sample(Linear(), path := tmp_path / "chains.json", before)
    sample(Linear(), path, before)
    with pytest.raises(sf.CheckpointError, match="the prior"):
        sample(Linear(), path, after)


def populations(**options):
    priors = {"phi": stats.uniform(0, 1), "sigma_u": stats.halfnorm()}
    sizes = {"n_draws": 12, "n_chains": 2, "seed": 0}
    return sf.sample_posterior(
        AR1, Y_A, priors=priors, fixed="sigma_v", method="smc2", **sizes, **options
    )


def in_single_steps(monkeypatch, most=None):
    advanced, calls = chains.advanced, itertools.count()

    def short(sampler, target, chain, n_draws, seconds):
        if next(calls) == most:
            raise KeyboardInterrupt
        return advanced(sampler, target, chain, n_draws, -1.0)

    monkeypatch.setattr(chains, "advanced", short)


def test_large_chains_are_zipped_and_go_on(tmp_path, monkeypatch):
    whole, path = populations(), tmp_path / "chains.json"
    monkeypatch.setattr(chain_file, "MOST_PLAIN_VALUES", 100)
    in_single_steps(monkeypatch, 3)
    populations(checkpoint=path)
    assert zipfile.is_zipfile(path)
    (cut := tmp_path / "cut").write_bytes(path.read_bytes()[:-50])
    with pytest.raises(sf.CheckpointError, match="damaged"):
        populations(checkpoint=cut)
    assert populations(checkpoint=path).to_frame().equals(whole.to_frame())
    assert [chain["state"] for chain in json.loads(path.read_text())["chains"]] == [None, None]


def test_a_file_of_format_2_goes_on(tmp_path, monkeypatch):
    path = shutil.copy(Path(__file__).with_name("chains-format-2.zip"), tmp_path)
    whole = populations()
    monkeypatch.delattr(type(sf.create("sampler", "smc2")), "start")
    found = populations(checkpoint=path)
    np.testing.assert_allclose(found.to_frame(), whole.to_frame())
    assert found.log_evidence == pytest.approx(whole.log_evidence)


def test_a_slow_checkpoint_is_written_less_often(monkeypatch):
    clock = {"steps": 0.0, "writes": 0.0}

    def advanced(sampler, target, chain, n_draws, seconds):
        clock["steps"] += seconds
        return attrs.evolve(chain, draws=np.zeros((len(chain.draws) + 1, 1)))

    def store(found):
        clock["writes"] += 1.0

    monkeypatch.setattr(chains, "advanced", advanced)
    monkeypatch.setattr(
        chains, "time", types.SimpleNamespace(monotonic=lambda: sum(clock.values()))
    )
    chains.run(None, None, [chains.Chain.new(np.random.SeedSequence(0), 1)], 100, None, store)
    assert 5 <= clock["writes"] < 0.05 * clock["steps"]
