"""The statistics behind the paper's claims. Correlations are Pearson's unless named."""

import numpy as np
import pandas as pd

from experiments.tsuzuki2022.study import CENSUSES, MODELS, PROXIES, select


def rates(results: pd.DataFrame) -> pd.DataFrame:
    """η against the simulated rate, for each group."""
    rows = []
    for stages in MODELS:
        for census in CENSUSES:
            group = select(results, stages, census)
            known = group.dropna(subset="rate")
            eta, rate, projected = (np.log(known[x]) for x in ("eta", "rate", "projected_rate"))
            near = (known["rate"] - known["eta"]).abs() <= 2 * known["rate_error"]
            rows.append(
                {
                    "stages": stages,
                    "census": census,
                    "all fixed": len(group) - len(known),
                    "r(log eta, log rate)": eta.corr(rate),
                    "within 2 s.e.": near.mean(),
                    "simulated / long-run loss": (rate / eta).median(),
                    "projected / long-run loss": (projected / eta).median(),
                    "median eta": group["eta"].median(),
                    "median N_e": group["ne"].median(),
                }
            )
    return pd.DataFrame(rows)


def structure(results: pd.DataFrame) -> pd.DataFrame:
    """Each log ratio of theory against its simulation, the stage sizes, N_e and η."""
    rows = []
    for proxy in PROXIES:
        for census in CENSUSES:
            group = select(results, proxy.stages, census)
            ratio = group[f"theory_{proxy.name}"]
            rows.append(
                {
                    "stages": proxy.stages,
                    "ratio": f"H{proxy.i}{proxy.i}/H{proxy.j}{proxy.j}",
                    "census": census,
                    "undefined": group[f"observed_{proxy.name}"].isna().sum(),
                    "s.d.": ratio.std(),
                    "r(simulated)": ratio.corr(group[f"observed_{proxy.name}"]),
                    "r(log size ratio)": ratio.corr(group[f"sizes_{proxy.name}"]),
                    "r(N_e)": ratio.corr(group["ne"]),
                    "r(eta)": ratio.corr(group["eta"]),
                    "rank r(eta)": ratio.rank().corr(group["eta"].rank()),
                }
            )
    return pd.DataFrame(rows)


def markdown(table: pd.DataFrame) -> str:
    """The table as text."""
    formats = {"median eta": "{:.5f}", "median N_e": "{:.1f}", "s.d.": "{:.4f}"}
    cells = [
        [formats.get(name, "{:.3f}" if x.dtype.kind == "f" else "{}").format(v) for v in x]
        for name, x in table.items()
    ]
    lines = [list(table), ["---:"] * len(cells), *zip(*cells, strict=True)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
