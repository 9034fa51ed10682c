"""An evaluator for the little MATLAB that MATPOWER's case files use, and for nothing more."""

from offchain.networks.matlab.statements import run_script
from offchain.networks.matlab.values import Matrix, Struct

__all__ = ["Matrix", "Struct", "run_script"]
