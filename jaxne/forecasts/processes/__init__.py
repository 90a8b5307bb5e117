"""The processes of a forecast, a file each."""

from jaxne.forecasts.processes.catastrophe import Catastrophe
from jaxne.forecasts.processes.ceiling import Ceiling
from jaxne.forecasts.processes.depression import Depression
from jaxne.forecasts.processes.process import Process
from jaxne.forecasts.processes.release import Immigrants
from jaxne.forecasts.processes.uncertainty import Uncertainty
from jaxne.forecasts.processes.variation import Variation

#: Every kind of process, in the order in which they act within a step.
KINDS: tuple[type[Process], ...] = (
    Uncertainty,
    Variation,
    Catastrophe,
    Depression,
    Ceiling,
    Immigrants,
)
