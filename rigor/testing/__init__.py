"""Property tests for other engines: Hypothesis strategies, and one call that hunts for unsound bounds.

docs/crosscheck.md describes them.
"""

try:
    import hypothesis  # noqa: F401
    import tomlkit  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f'rigor.testing needs the package {error.name}. Install it with: pip install "PATH/TO/CLONE[testing]"',
        name=error.name,
    ) from None

from .cases import DenseLayer, NetworkCase, PlantCase, Reset, SwitchingCase, Term
from .harness import Trial, UnsoundError, assert_sound
from .network_strategies import ACTIVATIONS, boxes, intervals, network_cases, networks, numbers
from .plant_strategies import FEATURES, TERMS, plant_cases, plants, problems, switching_cases

__all__ = [
    "ACTIVATIONS",
    "FEATURES",
    "TERMS",
    "DenseLayer",
    "NetworkCase",
    "PlantCase",
    "Reset",
    "SwitchingCase",
    "Term",
    "Trial",
    "UnsoundError",
    "assert_sound",
    "boxes",
    "intervals",
    "network_cases",
    "networks",
    "numbers",
    "plant_cases",
    "plants",
    "problems",
    "switching_cases",
]
