"""The processes of a forecast, a file each."""

from collections.abc import Iterable

from jaxne.forecasts.processes.capacity_change import CapacityChange
from jaxne.forecasts.processes.catastrophe import Catastrophe
from jaxne.forecasts.processes.ceiling import Ceiling
from jaxne.forecasts.processes.density import Density
from jaxne.forecasts.processes.depression import Depression
from jaxne.forecasts.processes.harvest import Harvest
from jaxne.forecasts.processes.mate_limit import MateLimit
from jaxne.forecasts.processes.process import Process
from jaxne.forecasts.processes.rate_change import RateChange
from jaxne.forecasts.processes.release import Immigrants, Release
from jaxne.forecasts.processes.uncertainty import Uncertainty
from jaxne.forecasts.processes.variation import Variation

#: Every kind of process, in the order in which they act within a step.
KINDS: tuple[type[Process], ...] = (
    Uncertainty,
    Variation,
    Catastrophe,
    RateChange,
    CapacityChange,
    Density,
    MateLimit,
    Process,  # a user's own
    Depression,
    Ceiling,
    Immigrants,
    Release,
    Harvest,
)


def as_they_act(processes: Iterable[Process]) -> tuple[Process, ...]:
    """The processes as they act. Those of one kind keep their order."""
    return tuple(
        sorted(processes, key=lambda x: next(KINDS.index(y) for y in type(x).mro() if y in KINDS))
    )
