import numpy as np
import pytest

from jaxne.io import ReadError, read
from tests.io.helpers import (
    assert_growth,
    assert_ne,
    assert_rates,
    assert_same,
    csv,
    has_note,
    member,
    read_noting,
)

pytestmark = pytest.mark.filterwarnings("ignore::jaxne.ReadWarning")

FATES = ["young"] * 4 + ["grown"] * 3 + ["dead"] * 3 + ["grown"] * 8 + ["dead"] * 2
ROWS = [
    f"{k + 1},{'young' if k < 10 else 'grown'},{fate},{int(k > 10 and k % 2)}"
    for k, fate in enumerate(FATES)
]
TEXT = "\n".join(["tag,stage,fate,recruits", *ROWS, ""])
SURVIVAL, FECUNDITY = [[0.4, 0], [0.3, 0.8]], [[0, 0.5], [0, 0]]


def test_rates_sample_sizes_counts_and_variance(saved):
    collection, notes = read_noting(saved(TEXT))
    assert_rates(collection, SURVIVAL, FECUNDITY, ["young", "grown"])
    assert_ne(collection, 522.87)
    np.testing.assert_array_equal(member(collection).per_stage["sample_size"], [10, 10])
    np.testing.assert_array_equal(member(collection).per_stage["fractions"], [10, 10])
    assert has_note(notes, "'young'", "--recruit-stage")
    assert f"{np.var([0, 1] * 5, ddof=1) / 0.5:.3g} for 'grown'" in notes
    assert "--sexual-variance" in notes


def test_any_column_names(saved):
    path = saved(TEXT.replace("stage,fate,recruits", "Class t,Class t+1,pups").replace("dead", "X"))
    options = {"stage_column": "Class t", "fate_column": "Class t+1", "offspring_column": "pups"}
    assert_rates(read(path, **options, dead="X"), SURVIVAL, FECUNDITY)
    assert_rates(read(path, **options, dead="X", recruit_stage="grown"), SURVIVAL, FECUNDITY[::-1])
    with pytest.raises(ReadError, match="give --dead 'X'"):
        read(path, **options)


def test_the_order_of_rows_does_not_move_the_recruits(saved):
    collection = read(saved("\n".join(["tag,stage,fate,recruits", *ROWS[::-1]])))
    assert_rates(collection, np.flip(SURVIVAL), np.flip(FECUNDITY), ["grown", "young"])


def test_yearly_matrices(saved):
    rows = [f"2031,{x}" for x in ROWS] + [f"2032,{x}" for x in ROWS[4:10]]
    path = saved("\n".join(["year,tag,stage,fate,recruits", *rows]))
    pooled, notes = read_noting(path)
    assert "--year-column year" in notes
    assert_rates(pooled, [[4 / 16, 0], [6 / 16, 0.8]], FECUNDITY)
    yearly, notes = read_noting(path, year_column="year")
    assert list(yearly.metadata["year"]) == [2031, 2032]
    assert_rates(yearly, SURVIVAL, FECUNDITY)
    assert_rates(yearly, [[0, 0], [0.5, 0.8]], FECUNDITY, index=1)
    assert has_note(notes, "no record", "years")


def test_unknown_fates_are_not_deaths(saved):
    collection, notes = read_noting(saved(TEXT + "21,grown,NA,NA\n22,,young,0\n"))
    assert_rates(collection, SURVIVAL, FECUNDITY)
    assert has_note(notes, "1 ", "no fate")
    assert has_note(notes, "1 ", "living stage")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TEXT + "21,Grown,dead,0\n", {}, "line 22.*differ only in case"),
        (TEXT + "21,grown,grown.,0\n", {}, "line 22, column 'fate'.*differ only in case"),
        (TEXT + "21,grown,dormant,0\n", {}, "no row starts in 'dormant'"),
        (TEXT + "21,grown,dead,-1\n", {}, "cannot be negative"),
        (TEXT.replace("recruits", "pods"), {}, "--offspring-column"),
        (TEXT, {"recruit_stage": "seed"}, "no stage 'seed'"),
        (TEXT, {"stage_column": "size"}, "no header with 'size'"),
        (TEXT, {"year_column": "when"}, "missing column 'when'"),
    ],
)
def test_refusals(saved, text, options, message):
    with pytest.raises(ReadError, match=message):
        read(saved(text), **options)


def repeated(header, *counted):
    return "\n".join([header, *(row for row, count in counted for _ in range(count)), ""])


TALLIES = [
    ("rosette", "rosette", 62, 0),
    ("rosette", "bolter", 8, 0),
    ("rosette", "dead", 130, 0),
    ("bolter", "bolter", 88, 1.1),
    ("bolter", "rosette", 4, 1.1),
    ("bolter", "dead", 8, 1.1),
]


@pytest.mark.parametrize("heading", ["n", "Count", "freq", "No. of plants"])
def test_tallied_fates(saved, heading):
    collection, notes = read_noting(saved(csv([["stage", "fate", heading, "recruits"], *TALLIES])))
    assert_growth(collection, 0.9511, 0.156)
    assert "--tally-column none" in notes
    assert member(collection).per_stage["sample_size"].tolist() == [200, 100]
    each = repeated("stage,fate,recruits", *((f"{a},{b},{x}", n) for a, b, n, x in TALLIES))
    assert_same(collection, read(saved(each)))


def test_the_offspring_of_a_whole_tally(saved):
    rows = [[a, b, n, round(n * x)] for a, b, n, x in TALLIES]
    path = saved(csv([["stage", "fate", "n", "recruits"], *rows]))
    with pytest.raises(ReadError, match="--births-are per-parent.*total"):
        read(path)
    assert member(read(path, births_are="total")).fecundity[0, 1] == pytest.approx(1.1)


def test_a_column_that_may_not_be_a_tally(saved):
    assert_rates(read(saved(TEXT.replace("tag,", "n,"))), SURVIVAL, FECUNDITY)
    leaves = [f"{1 + k % 3},{row.partition(',')[2]}" for k, row in enumerate(ROWS)]
    path = saved("\n".join(["n,stage,fate,recruits", *leaves]))
    with pytest.raises(ReadError, match="--tally-column none"):
        read(path)
    assert_rates(read(path, tally_column="none"), SURVIVAL, FECUNDITY)
    assert member(read(path, tally_column="n")).per_stage["sample_size"].tolist() == [19, 20]


def test_recruits_are_asked_about_where_survivors_enter_every_stage(saved):
    tall = ("tall,tall,2", 14), ("tall,short,1", 2), ("tall,dead,1", 4)
    short = ("short,short,0", 8), ("short,tall,0", 4), ("short,sprout,0", 1), ("short,dead,0", 7)
    sprout = ("sprout,sprout,0", 4), ("sprout,short,0", 5), ("sprout,dead,0", 11)
    path = saved(repeated("stage,fate,recruits", *tall, *short, *sprout))
    with pytest.raises(ReadError, match="--recruit-stage"):
        read(path)
    assert_growth(read(path, recruit_stage="sprout"), 0.95, 0.188)


def test_recruits_do_not_enter_a_rare_large_stage_or_dormancy(saved):
    rows = ["giant,big,9", "big,big,2", "big,small,1", "small,big,0", "small,dead,0"]
    assert "stage 'small'" in read_noting(saved("\n".join(["stage,fate,recruits", *rows])))[1]
    with pytest.raises(ReadError, match="--recruit-stage"):
        read(saved("stage,fate,recruits\nleafy,dormant,1\ndormant,leafy,0\nleafy,dead,1\n"))


def test_a_column_of_populations(saved):
    counts = {11: (6, 4, 9, 1), 12: (2, 8, 4, 6)}
    rows = "young,grown,0", "young,dead,0", "grown,grown,1", "grown,dead,1"
    counted = ((f"{k},{x}", n) for k in counts for x, n in zip(rows, counts[k], strict=True))
    path = saved(repeated("POPNUM,stage,fate,recruits", *counted))
    pooled, notes = read_noting(path)
    assert_growth(pooled, 1.0361)
    assert "'POPNUM' are not used" in notes.splitlines()[0]
    assert "--population-column" in notes
    apart, notes = read_noting(path, population_column="POPNUM")
    assert list(apart.names) == ["11", "12"]
    assert_growth(apart, [1.3458, 0.6899])
    assert "not used." not in notes


def test_sites_that_differ_by_a_slip_are_refused(saved):
    sites = ["Fen", "Fen", "FEN", "Fen."] * 5
    text = "\n".join(
        ["site,tag,stage,fate,recruits", *map(",".join, zip(sites, ROWS, strict=True))]
    )
    with pytest.raises(ReadError, match="line 4, column 'site': 'FEN'.*'Fen'"):
        read(saved(text))
