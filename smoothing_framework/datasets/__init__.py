"""Sample data.

`nile.csv` is the annual flow of the Nile at Aswan from 1871 to 1970, in 10^8 cubic metres. It is
in the public domain. Source: G. W. Cobb (1978), "The problem of the Nile: conditional solution to
a changepoint problem", Biometrika 65(2), 243-251, as distributed with statsmodels.

`co2.csv` is the carbon dioxide in the air at Mauna Loa, Hawaii, from March 1958 to December 2001,
in parts per million by volume. Each value is the mean of a month's weekly values, to three
decimals; five months have none. It is in the public domain. Source: C. D. Keeling and T. P. Whorf
(2004), "Atmospheric CO2 concentrations derived from flask air samples at sites in the SIO network",
in Trends: A Compendium of Data on Global Change, Carbon Dioxide Information Analysis Center, Oak
Ridge National Laboratory, as distributed with statsmodels.
"""

from pathlib import Path

import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.spelling import unknown_name


def path(name: str) -> Path:
    """The CSV file of a sample."""
    files = {file.stem: file for file in Path(__file__).parent.glob("*.csv")}
    if name not in files:
        raise InputError(unknown_name("sample", name, files))
    return files[name]


def nile() -> Array:
    """The 100 annual flows."""
    return np.loadtxt(path("nile"), delimiter=",", skiprows=1, usecols=1)
