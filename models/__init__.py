"""What a plant is: its variables and equations, in CasADi or Modelica."""

from .errors import InputError, NumericalError, PlantcError, PlantcWarning
from .loading import load
from .model import Model
from .system import System
from .unknowns import Unknown, augment
from .variable import Variable

__all__ = [
    "InputError",
    "Model",
    "NumericalError",
    "PlantcError",
    "PlantcWarning",
    "System",
    "Unknown",
    "Variable",
    "augment",
    "load",
]
