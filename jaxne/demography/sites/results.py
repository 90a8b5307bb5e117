"""What the results for joined sites share: a second table, with a row for each site."""

from typing import Any, ClassVar

import numpy as np

from jaxne.demography.result import Frame
from jaxne.demography.status import Status, status_labels


class BySite:
    """For a result that has `sites`, `site_status`, and the `SITE_COLUMNS`, each `(..., sites)`."""

    sites: Any
    site_status: Any
    #: Each column of `site_frame`, and its attribute.
    SITE_COLUMNS: ClassVar[dict[str, str]] = {}

    def site_frame(self) -> Frame:
        """A row for each site of each metapopulation, whose position in the batch is the index."""
        import pandas as pd

        status = np.reshape(self.site_status, (-1, len(self.sites)))
        columns = {
            "site": np.tile(self.sites, len(status)),
            "status": status_labels(status.ravel()),
        }
        values = {name: getattr(self, x) for name, x in self.SITE_COLUMNS.items()}
        columns |= {name: np.ravel(x) for name, x in values.items()}
        return pd.DataFrame(columns, np.repeat(np.arange(len(status)), len(self.sites)))

    def site_notes(self) -> list[str]:
        """Which sites have each bad status."""
        status = np.reshape(self.site_status, (-1, len(self.sites)))
        named = {
            Status(x): np.array(self.sites)[(status == x).any(0)] for x in np.unique(status) if x
        }
        return [
            f"{x.label} is at {', '.join(map(repr, y[:8].tolist()))}." for x, y in named.items()
        ]

    def _second_table(self) -> Frame:
        return self.site_frame()
