"""Users' pickles name the modules of what they hold. This finds those that have moved since a release."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_POLICIES = ("anchor", "boost", "mirror", "prox", "sets", "smooth", "step", "theory", "watch")
_RENAMED = {"ElasticNetPenalty": "ElasticNet"}
_HOMES = {
    "core.penalties": "core.objective.penalties",
    "core.penalties.elastic_net": "core.objective.penalties.elastic_net",
    "scheduler.gradient": "scheduler.methods.gradient",
    "scheduler.gradient.run": "scheduler.methods.gradient.run",
    "scheduler.gradient.prox_gradient": "scheduler.prox_gradient",
    **{f"core.gradient.{name}": f"scheduler.methods.gradient.policies.{name}" for name in _POLICIES},
}


class MovedModules:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        known = name.startswith("lambda_admm.") and name.partition(".")[2] in _HOMES
        return ModuleSpec(name, self, is_package=True) if known else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """The default will do."""

    def exec_module(self, module: ModuleType) -> None:
        home = import_module(f"lambda_admm.{_HOMES[module.__name__.partition('.')[2]]}")
        vars(module).update(
            {_RENAMED.get(key, key): value for key, value in vars(home).items() if key[0] != "_"}
        )


def install() -> None:
    sys.meta_path.append(MovedModules())
