"""Says which method a run will take and what it is expected to cost. `--plan` stops there."""

from common.machine.resources import GIGABYTE
from common.progress import Screen
from mtdfrun.settings import Forecast, Observer

WORTH_SAYING = 2.0  # seconds
UNITS = {"days": 86_400, "hours": 3600, "minutes": 60}


def in_words(forecast: Forecast) -> str:
    unit, length = next((item for item in UNITS.items() if forecast.seconds >= 2 * item[1]), ("seconds", 1))
    time = f"about {forecast.seconds / length:.0f} {unit}" if forecast.seconds >= 1.5 else "a second or less"
    cores = f"{forecast.threads} core{'s' * (forecast.threads > 1)}"
    memory = f"{max(forecast.memory / GIGABYTE, 0.1):.1f} GB"
    return f"Method: {forecast.method}. Expect {time} on {cores}, and about {memory} besides the data."


class ForecastScreen(Screen, Observer):
    """Shows the forecast of a run that will be long."""

    def foresee(self, forecast: Forecast) -> None:
        if forecast.seconds >= WORTH_SAYING:
            self.pause()
            self.tell(in_words(forecast))


class Planned(Exception):
    """Ends a run at its forecast, which is the message."""


class PlanningScreen(Screen, Observer):
    def foresee(self, forecast: Forecast) -> None:
        raise Planned(in_words(forecast))
