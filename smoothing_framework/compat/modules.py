"""Where released modules now live. Importing one by its released path still works."""

import functools
import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

_ROOT = "smoothing_framework."

MOVED: dict[str, tuple[str, ...]] = {
    "accuracy.layout": ("support.layout",),
    "api": ("accuracy.smooth",),
    "backward": ("engine.backward",),
    "backward.gaussian": ("engine.backward.gaussian",),
    "backward.kernel": ("engine.backward.kernel",),
    "backward.terms": ("engine.backward.terms",),
    "checked": ("interfaces.models.checked",),
    "cli.reading": ("tables",),
    "cli.reading.cells": ("tables.cells",),
    "cli.reading.grid": ("tables.grid",),
    "cli.reading.layout": ("tables.layout",),
    "cli.reading.series": ("tables.series",),
    "cli.reading.source": ("tables.source",),
    "covariance": ("interfaces.covariance",),
    "descriptions": ("storage.descriptions",),
    "estimation.bayes.convergence": ("accuracy.convergence",),
    "estimation.complete": ("estimation.optimizers.complete_data",),
    "estimation.controls": ("engine.statistics.controls",),
    "estimation.em": ("estimation.optimizers.em",),
    "estimation.gradients": ("engine.statistics.gradients", "compat.estimation"),
    "estimation.newton": ("estimation.optimizers.stochastic_newton",),
    "estimation.online": ("streaming.online_em",),
    "estimation.panel": (
        "interfaces.models.panel",
        "estimation.smoothed",
        "compat.estimation",
    ),
    "estimation.parameters": ("parameters.coordinates",),
    "estimation.refine": ("estimation.optimizers.stochastic_newton", "compat.estimation"),
    "estimation.simulated": ("estimation.optimizers",),
    "estimation.simulated.broadcasting": ("parameters.broadcasting",),
    "estimation.simulated.quadratic": ("estimation.optimizers.quadratic",),
    "estimation.simulated.swarm": ("estimation.optimizers.swarm",),
    "estimation.smooth": ("estimation",),
    "estimation.smooth.information": ("estimation.information",),
    "estimation.surface": ("estimation.objective", "compat.estimation"),
    "estimation.terms": ("engine.statistics.terms",),
    "estimation.transforms": ("parameters.transforms",),
    "fields": ("interfaces.fields",),
    "files": ("support.files",),
    "fingerprints": ("storage.fingerprints",),
    "forward": ("interfaces.smoothers.forward", "engine.diagnostics", "compat.diagnostics"),
    "functionals": ("interfaces.smoothers.functionals",),
    "history": ("interfaces.smoothers.history",),
    "interfaces.filter": ("interfaces.filters.filter",),
    "interfaces.gaussian": ("interfaces.models.gaussian",),
    "interfaces.linear": ("interfaces.models.linear",),
    "interfaces.model": ("interfaces.models.model",),
    "interfaces.problem": ("interfaces.smoothers.problem",),
    "interfaces.proposal": ("interfaces.filters.proposal",),
    "interfaces.resampler": ("interfaces.filters.resampler",),
    "interfaces.smoother": ("interfaces.smoothers.smoother",),
    "interfaces.smoothers.marginals": ("interfaces.filters.marginals",),
    "marginals": ("interfaces.filters.marginals",),
    "memory": ("support.memory",),
    "observations": ("interfaces.models.observations",),
    "parallel": ("support.parallel",),
    "particles": ("interfaces.filters.particles",),
    "plugins": ("engine.discovery",),
    "products": ("interfaces.smoothers.products",),
    "registry": ("engine.registry",),
    "results": ("engine.results",),
    "runner": ("engine.runner",),
    "seeds": ("support.seeds",),
    "single": ("engine.single_run",),
    "spelling": ("support.spelling",),
    "testing.algorithms": ("testing.filters", "testing.smoothers"),
}
"""Each released path, with the modules that hold its names."""


class _Redirect:
    """An import hook. A module that moved whole is the same object under both paths."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        moved = name.startswith(_ROOT) and name.removeprefix(_ROOT) in MOVED
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python."""

    def exec_module(self, module: ModuleType) -> None:
        paths = MOVED[module.__name__.removeprefix(_ROOT)]
        homes = [importlib.import_module(_ROOT + path) for path in paths]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]
            return
        for home in homes:
            vars(module).update({k: v for k, v in vars(home).items() if not k.startswith("__")})


def submodule(package: str, name: str) -> ModuleType:
    """A package's `__getattr__`: `sf.results` was there without an import of its own."""
    if f"{package}.{name}".removeprefix(_ROOT) not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(f"{package}.{name}")


sys.meta_path.insert(0, _Redirect())
for _package in "interfaces", "estimation":
    vars(importlib.import_module(_ROOT + _package))["__getattr__"] = functools.partial(
        submodule, _ROOT + _package
    )
