"""The peers that tests compare with, imported when called, so that the rest runs without them."""

import pkgutil


class Later:
    def __init__(self, module, name=""):
        self._module, self._name = module, name

    def __getattr__(self, name):
        if name.startswith("_") or self._name:
            raise AttributeError(name)
        return Later(self._module, name)

    def __call__(self, *args, **options):
        return pkgutil.resolve_name(f"{self._module}:{self._name}")(*args, **options)


moocore = Later("moocore")
get_problem = Later("pymoo.problems").get_problem
GD = Later("pymoo.indicators.gd").GD
GDPlus = Later("pymoo.indicators.gd_plus").GDPlus
SpacingIndicator = Later("pymoo.indicators.spacing").SpacingIndicator
