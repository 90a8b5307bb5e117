"""The options that join a file's populations as sites, and what the commands then print."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxne.cli import messages, options, tables
from jaxne.cli.wiring import Source
from jaxne.demography.collections import Collection
from jaxne.demography.result import Frame, worth_saying
from jaxne.demography.sites.metapopulation import Metapopulation
from jaxne.io.layouts.site_links import read_links
from jaxne.numerics.options import option
from jaxne.reports.columns import Column

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure


@dataclasses.dataclass(frozen=True)
class Joining:
    """Any of the first three makes the populations sites."""

    links: Path | None = option(
        None, "FILE", "A table with the columns from, to, dispersal and pollen, by population name."
    )
    dispersal: float | None = option(
        None, "SHARE", "The share of each site's movers that leave, spread evenly over the others."
    )
    pollen: float | None = option(
        None, "SHARE", "The share of each site's outcrossed offspring that are sired elsewhere."
    )
    moving: str | None = option(None, "STAGES", "The stages that move. By default, newborns do.")

    def sites(self, collection: Collection, source: Source) -> Metapopulation | None:
        """The sites, if these options ask for them."""
        links: dict[str, Any] = {
            x: y for x in ("dispersal", "pollen") if (y := getattr(self, x)) is not None
        }
        if self.links is not None:
            parsing = dataclasses.replace(source.options, sheet=None, range=None)
            for name, pairs in read_links(self.links, [*collection.names], parsing).items():
                if links.setdefault(name, pairs) is not pairs:
                    raise ValueError(f"{self.links} has a column {name}: drop it, or --{name}")
        if not links and self.moving:
            raise ValueError("--moving needs --links or --dispersal")
        return Metapopulation(collection, **links, moving=self.moving) if links else None


JOINING: Any = options.Flags(Joining, panel="Joined sites")


def show_links(slopes: Any, about: str) -> None:
    """The links that matter most."""
    print(f"\nThe slope of {about} along each link. It ranks them, and flattens as a link grows.")
    columns = (
        *map(Column, ("rate", "from", "to")),
        Column("at", "now"),
        Column("link_slope", "slope"),
    )
    tables.print_table(slopes.link_frame(), columns, keys=3, most=48)


def finish(
    result: Any,
    frame: Frame,
    usable: Any,
    output: Path | None,
    plot: Path | None,
    draw: Callable[["Figure"], object],
) -> None:
    """Write the files, explain the statuses, and fail if nothing is `usable`."""
    messages.save_table(frame, output)
    messages.save_plot(draw, plot if np.isfinite(usable) else None)
    for sentence in worth_saying(result.notes()):
        messages.note(sentence)
    if not np.isfinite(usable):
        messages.fail("the sites gave no result")


def draw_links(sites: Metapopulation, figure: "Figure | SubFigure") -> None:
    """Fill a figure with the sites and their links."""
    from jaxne import plot

    plot.links(sites, figure.add_subplot())
