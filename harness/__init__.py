"""The emulated lab, its traffic, and the verdict."""

from .lab import Lab, open_lab
from .options import LabOptions
from .results import ScenarioResult, Verification
from .traffic.streams import Measurement, Outcome, Stream
from .verification import interact, run_scenario, verify

__all__ = [
    "Lab",
    "LabOptions",
    "Measurement",
    "Outcome",
    "ScenarioResult",
    "Stream",
    "Verification",
    "interact",
    "open_lab",
    "run_scenario",
    "verify",
]
