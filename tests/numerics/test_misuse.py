"""No argument makes a public kernel crash, and no layout or precision changes its answer."""

import copy
import os
import subprocess
import sys

import numpy as np
import pytest

import misuse
import smoothing_framework as sf
from smoothing_framework import numerics

pytestmark = pytest.mark.slow


def test_every_name_is_covered():
    tools = {name for one in ("arrays", "compiler", "lazy") for name in numerics._PUBLIC[one]}
    assert {name.split()[0] for name in misuse.CALLS} == set(dir(numerics)) - tools


def test_no_argument_leads_out_of_bounds():
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    command = [sys.executable, "-W", "ignore", misuse.__file__]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("dot", (np.ones(10**7), np.ones(1))),
        ("dot", (np.ones(1), np.ones(2))),
        ("dot", (np.ones((2, 2)), np.ones((2, 2)))),
        ("dot", (np.ma.masked_equal([1.0, 2.0], 1), np.ones(2, np.float16))),
        ("weighted_sum", (np.ones(10**7), np.ones((1, 1)))),
        ("autoregress", (0.3, np.ones(9), 0.9, 1.0, np.ones(2))),
        ("autoregress", (0.3, np.ones(2), 0.9, 1.0, np.ones(2, int))),
        ("add_gaussian_noise", (0.3, np.broadcast_to(1.0, 4), np.eye(1))),
        ("systematic_indices", (0.3, np.array([2.0, -1.0]), 4)),
        ("uniforms", (0.3, 2.5)),
    ],
)
def test_the_error_is_the_librarys(name, arguments):
    with pytest.raises(sf.InputError):
        getattr(numerics, name)(*arguments)


FORMS = {
    "single": lambda a: a.astype(
        np.float32 if a.dtype == float else np.int32 if a.dtype == int else bool
    ),
    "fortran": np.asfortranarray,
    "strided": lambda a: a.repeat(2, -1)[..., ::2],
    "swapped": lambda a: a.astype(a.dtype.newbyteorder()),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_of_an_array_give_the_same_numbers(form):
    for name, given in misuse.CALLS.items():
        plain = [
            FORMS["single"](a).astype(a.dtype) if isinstance(a, np.ndarray) else a for a in given
        ]
        other = [FORMS[form](a.copy()) if isinstance(a, np.ndarray) else a for a in plain]
        (wanted, after), (found, other) = (
            misuse.call(name, copy.deepcopy(plain)),
            misuse.call(name, other),
        )
        np.testing.assert_equal(found, wanted, name)
        for one, written in zip(after, other, strict=True):
            np.testing.assert_allclose(written, one, 1e-6, err_msg=name)
