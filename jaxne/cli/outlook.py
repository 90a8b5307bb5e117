"""The options that describe a forecast, which `forecast` and `report` share."""

import dataclasses
from typing import Annotated, Any

import jax
import numpy as np
import typer

from jaxne.cli import messages, options
from jaxne.demography.collections.collection import Collection
from jaxne.genetics.forecasts.populations import are_counts, populations
from jaxne.genetics.forecasts.run import YEARS
from jaxne.numerics.arrays import check_option


def _option(*names: str, **about: Any) -> Any:
    return typer.Option(*names, rich_help_panel="The forecast", **about)


def _share(value: float) -> None:
    if not 0 < value <= 1:
        raise ValueError(f"{value:g} is not a share of the diversity, such as 0.9")


def immigrants_value(text: str | None) -> Any:
    """The `immigrants` argument that `--immigrants` stands for."""
    if text is None:
        return None
    if "=" not in text:
        numbers = options.numbers(text)
        if isinstance(numbers, float) and numbers:
            raise ValueError(
                f"say which stage they enter, as in 'adult={text}', or give a number for each"
            )
        return numbers
    pairs = (part.rpartition("=") for part in text.split(","))
    return {stage.strip(): options.numbers(number) for stage, _, number in pairs}


@dataclasses.dataclass(frozen=True)
class Scenario:
    """Each field is an option of a command that has a parameter of this type."""

    steps: Annotated[
        int | None, _option(min=1, help="How many. The default is 100 years' worth.")
    ] = None
    keep: Annotated[
        float,
        _option(
            metavar="SHARE",
            help="The target: this share of the diversity.",
            callback=options.checked(_share),
        ),
    ] = 0.9
    sizes: Annotated[
        str | None,
        _option(
            metavar="N,N...|stable",
            help="The individuals in each stage at the start. The default is the file's counts or "
            "fractions at the census, or else the `stable` stages.",
            callback=options.checked(lambda text: text == "stable" or options.numbers(text)),
        ),
    ] = None
    ceiling: Annotated[
        float | None,
        _option(
            metavar="N",
            help="The census at which births are held back.",
            parser=options.count,
            callback=options.checked(options.positive),
        ),
    ] = None
    immigrants: Annotated[
        str | None,
        _option(
            metavar="STAGE=N,...",
            help="Unrelated individuals that arrive in each step, by stage.",
            callback=options.checked(immigrants_value),
        ),
    ] = None
    years: Annotated[
        str | None,
        _option(
            metavar="drawn|in_order",
            help="Take the life histories as one population's good and bad years.",
            callback=options.checked(lambda x: check_option("years", x, YEARS)),
        ),
    ] = None
    by: Annotated[
        str | None,
        _option(
            metavar="COLUMN[,...]",
            help="With --years, make a population of each value, such as each site.",
        ),
    ] = None
    replicates: Annotated[int, _option(min=1, help="Runs of each population.")] = 1000
    expected: Annotated[
        bool,
        _option("--expected", help="Follow the expected flows, with no chance in the numbers."),
    ] = False

    def has_start(self, collection: Collection) -> bool:
        """Whether there is a census, or there are counts, to start from."""
        counts = any(are_counts(x.measured("fractions")).any() for x in collection.groups)
        sized = counts if self.sizes is None else self.sizes != "stable"
        return sized or not np.isnan(collection.census).all()

    def arguments(
        self, collection: Collection, interval: float | None, seed: int
    ) -> dict[str, Any]:
        """Those of `jaxne.forecast`."""
        if self.expected and self.years == "drawn":
            raise ValueError("--expected draws nothing: use --years in_order, or drop --expected")
        if self.by and not self.years:
            raise ValueError(
                "--by gathers life histories as years: add --years drawn or --years in_order"
            )
        sizes: Any = None if self.sizes in (None, "stable") else options.numbers(self.sizes)
        sizes = None if sizes is None else np.atleast_1d(sizes)
        if self.sizes is None and any(
            np.isfinite(x.measured("fractions")).any() for x in collection.groups
        ):
            sizes = "observed"
            messages.note(
                "The forecast starts from the file's stage counts; --sizes stable would not."
            )
        if not self.has_start(collection):
            messages.require_census(collection)
        return {
            "steps": self.steps or options.century(interval),
            "sizes": sizes,
            "ceiling": self.ceiling,
            "immigrants": immigrants_value(self.immigrants),
            "years": self.years,
            "by": self.by,
            "key": None if self.expected else jax.random.key(seed),
            "replicates": self.replicates,
            "target": self.keep,
        }


def population_count(collection: Collection, arguments: dict[str, Any]) -> int:
    """How many populations a forecast with these arguments follows."""
    return len(populations(collection, arguments["years"], arguments["by"])[0])
