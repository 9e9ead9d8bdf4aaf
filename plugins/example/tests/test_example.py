import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from smoothing_example import AssumedDensity, CountTangent, IrregularCounts, TwoFilter

import smoothing_framework as sf
from smoothing_framework import testing

SETTINGS = {
    "times": [0.0, 0.1, 0.5, 3.0, 3.2],
    "covariates": [[1, 0.0], [1, 0.5], [1, -1.0], [1, 2.0], [1, 0.3]],
    "coefficients": [1.5, 0.4],
}
MODEL, COUNTS = IrregularCounts(**SETTINGS), [4, 7, 2, 25, 9]


@testing.parametrize_with_checks([MODEL, TwoFilter(), AssumedDensity()])
def test_conformance(component, check):
    check(component)


@pytest.mark.parametrize(
    "component",
    [
        AssumedDensity(),
        CountTangent(),
        TwoFilter(),
        sf.create("filter", "auxiliary", proposal=CountTangent()),
    ],
)
def test_conformance_on_the_model(component):
    testing.check(component, model=MODEL, observations=COUNTS)


def test_the_proposal_keeps_its_particles_on_large_counts():
    guided = sf.create("filter", "auxiliary", proposal="count-tangent", ess_threshold=1)
    assert sf.run_filter(MODEL, [400, 450, 300, 900, 700], filter=guided, seed=0).ess.min() > 600


@pytest.mark.filterwarnings("ignore::smoothing_framework.DegeneracyWarning")
def test_two_filter_beats_ffbs_at_the_start_under_a_vague_prior():
    model = sf.create(
        "model", "local-level", sigma_level=1, sigma_obs=1, initial_mean=0, initial_sd=500
    )
    y = [3.0, 2.0, 4.5, 3.5, 4.0, 5.0, 4.0, 3.0, 4.0, 4.5]
    exact = sf.exact.kalman(model, y).smoothed.mean[0]
    ours, theirs = (
        np.mean(
            [
                (sf.smooth(model, y, smoother=name, seed=seed).smoothed.mean[0] - exact) ** 2
                for seed in range(30)
            ]
        )
        for name in ("two-filter", "ffbs")
    )
    assert ours < theirs / 50


def test_the_approximate_likelihood_serves_only_when_it_is_named():
    covariates = np.c_[np.ones(80), np.cos(np.arange(80))]
    model = IrregularCounts(times=np.arange(80) / 3, covariates=covariates, coefficients=[1, 0.4])
    y = sf.simulate(model, 80, seed=0)[1]
    exact, ours = sf.fit(model, y), sf.fit(model, y, likelihood="assumed-density")
    assert exact.method == "grid, trust region"
    assert ours.method == "assumed-density (approximate), trust region"
    assert ours.converged
    table = exact.to_frame()
    assert (abs(ours.to_frame().estimate - table.estimate) < 0.2 * table.standard_error).all()


def test_by_name_from_python_and_from_the_command_line(tmp_path):
    guided = sf.create("filter", "auxiliary", proposal="count-tangent")
    model = sf.create("model", "irregular-counts", **SETTINGS)
    expected = sf.smooth(model, COUNTS, filter=guided, smoother="two-filter", seed=0).estimate
    (tmp_path / "counts.csv").write_text("count\n" + "\n".join(map(str, COUNTS)))
    command = [
        Path(sys.executable).with_name("smoothing"),
        "smooth",
        tmp_path / "counts.csv",
        "--model=irregular-counts",
    ]
    command += [f"--set={name}={value}" for name, value in SETTINGS.items()]
    command += [
        "--filter=auxiliary",
        "--set=filter.proposal=count-tangent",
        "--smoother=two-filter",
        "--seed=0",
        "--json",
    ]
    assert json.loads(subprocess.check_output(command))["estimate"] == expected
