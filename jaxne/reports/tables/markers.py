"""The tables of a comparison with genotypes."""

from jaxne.demography.result import Frame
from jaxne.markers.result import MarkerComparison
from jaxne.reports.columns import Column

_FINE = "{:z.5f}".format

SAMPLES = (
    Column("sample"),
    Column("size"),
    Column("stage_size", "in stage", write="{:,.1f}".format),
    Column("heterozygosity", write="{:.4f}".format),
    Column("heterozygotes", write="{:.1%}".format),
)
PAIRS = (
    Column("pair"),
    Column("observed", "divergence", write=_FINE),
    Column("observed_error", "s.e.", write=_FINE),
    Column("expected", write=_FINE),
    Column("observed_log_ratio", "log ratio", write=_FINE),
    Column("expected_log_ratio", "expected log ratio", write=_FINE),
)


def numbered(one: MarkerComparison) -> list[tuple[Frame, tuple[Column, ...]]]:
    """The tables of samples and of pairs. Pairs go by the samples' numbers, to fit a line."""
    samples, pairs = one.sample_frame(), one.pair_frame()
    number = {name: str(k) for k, name in enumerate(one.samples, 1)}
    samples["sample"] = [f"{k}: {name}" for k, name in enumerate(one.samples, 1)]
    pairs["pair"] = pairs["first"].map(number) + " and " + pairs["second"].map(number)
    return [(samples, SAMPLES), (pairs, PAIRS)]


def _with_limits(name: str, heading: str, short: str) -> tuple[Column, ...]:
    ends = ("_low", "  95% from", "from"), ("_high", "  to", "to")
    return Column(name, heading, short), *(Column(name + x, y, z) for x, y, z in ends)


SUMMARY = (
    *map(Column, ("population", "status", "verdict")),
    *_with_limits("ratio", "divergence, observed/expected", "ratio"),
    Column("census", "census as stated", "N"),
    Column("census_needed"),
    *_with_limits("implied_census", "implied census", "implied N"),
    Column("ne", "interval N_e as stated", "N_e"),
    *_with_limits("implied_ne", "implied interval N_e", "implied N_e"),
)
