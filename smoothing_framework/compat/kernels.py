"""Released names of `sf.numerics` whose kernels now live with the built-ins that use them."""

import sys
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from typing import Any

from smoothing_framework import numerics
from smoothing_framework.engine.discovery import kernel_packages

_MODULES = {
    "nets": ["scrambled_net"],
    "ordering": ["hilbert_keys", "sort_order"],
    "widening": ["log_widening"],
}
_NAMES = [
    *(name for names in _MODULES.values() for name in names),
    *("coincidences", "descendant_weights", "path_sums"),  # the smoothers'
    *("cells_to_split", "needed_density", "resolved_rows", "evidence_sweep"),  # the grid's
    *("graded_mesh", "mesh_length", "mesh_nodes", "row_moments", "smoothed_logs"),
    *("log_gauss_sums", "log_matrix_sums", "log_matrix_sweep", "normalize_logs"),
    *("twist_covariances", "twist_matrices", "twist_vectors", "log_quadratic"),  # the guide's
    *("twisted_move", "twisted_noise", "twisted_paths", "shifted_copies"),
]
_own_getattr, _own_dir = vars(numerics)["__getattr__"], vars(numerics)["__dir__"]


def _find(name: str) -> Any:
    if name in _NAMES:
        for package in kernel_packages():
            if hasattr(package, name):
                return vars(numerics).setdefault(name, getattr(package, name))
    return _own_getattr(name)


vars(numerics).update(__getattr__=_find, __dir__=lambda: [*_own_dir(), *_NAMES])
for _name, _names in _MODULES.items():
    _module = module_from_spec(ModuleSpec(f"{numerics.__name__}.{_name}", None))
    vars(_module).update(__getattr__=_find, __all__=_names)
    vars(numerics)[_name] = sys.modules[_module.__name__] = _module
