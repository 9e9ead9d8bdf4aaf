"""From a file as people have it to a series. Where a file is ambiguous, the error names a flag."""

from smoothing_framework.tables.series import ReadOptions, read_series, read_with_covariates

__all__ = ["ReadOptions", "read_series", "read_with_covariates"]
