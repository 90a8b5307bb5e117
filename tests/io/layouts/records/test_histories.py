"""Census histories, against fates that are counted one plant at a time."""

import tracemalloc

import numpy as np
import pytest

from jaxne.io import ReadError, read
from tests.io.helpers import (
    assert_growth,
    assert_rates,
    csv,
    has_note,
    in_each_format,
    member,
    read_noting,
)

pytestmark = pytest.mark.filterwarnings("ignore::jaxne.ReadWarning")

STAGES = ["young", "grown"]
PLANTS = [
    (["young", "grown", "grown"], [0, 1, 0]),
    (["grown", "grown", "dead"], [2, 1, 0]),
    (["young", "dead", "dead"], [0, 0, 0]),
    (["grown", "dead", "dead"], [1, 0, 0]),
]
RATES = [[0, 0], [0.5, 0.5]], [[0, 1.25], [0, 0]]


def wide(plants, years=(2021, 2022, 2023), stage="stage{}", born="recruits{}"):
    header = ["tag", *map(stage.format, years), *map(born.format, years[:-1])]
    return [header, *([k, *states, *own[:-1]] for k, (states, own) in enumerate(plants, 1))]


def long(plants, years=(2021, 2022, 2023)):
    rows = (
        [k, year, state, born]
        for k, (states, own) in enumerate(plants, 1)
        for year, state, born in zip(years, states, own, strict=True)
        if state
    )
    return [["tag", "year", "stage", "recruits"], *rows]


def unmarked(plants):
    return [([x.replace("dead", "") for x in states], born) for states, born in plants]


either_shape = pytest.mark.parametrize("shape", [wide, long])


@either_shape
def test_in_any_format(tmp_path, shape):
    for path in in_each_format(shape(PLANTS), tmp_path):
        collection = read(path)
        assert_rates(collection, *RATES, STAGES)
        assert_growth(collection, 1.0792, 0.5)


@pytest.mark.parametrize(
    ("years", "stage", "born", "options"),
    [
        ((2021, 2022, 2023), "Stage {}", "Offspring_{}", {}),
        ((2021, 2022, 2023), "{}", "recruits.{}", {}),
        ((2021, 2022, 2023), "X{}", "X{}.recruits", {}),
        ((1, 2, 3), "stage_t{}", "recruits_t{}", {}),
        (("98", "99", "00"), "stage{}", "recruits{}", {}),
        ((21, 22, 23), "class{}", "pods{}", {"stage_column": "class", "offspring_column": "pods"}),
    ],
)
def test_headings_of_years(saved, years, stage, born, options):
    assert_rates(read(saved(csv(wide(PLANTS, years, stage, born))), **options), *RATES)


def test_columns_that_are_named(saved):
    path = saved(csv([["marca", "visita", "clase", "hijos"], *long(PLANTS)[1:]]))
    names = {"id": "marca", "time": "visita", "stage": "clase", "offspring": "hijos"}
    assert_rates(read(path, **{f"{k}_column": x for k, x in names.items()}), *RATES)


@either_shape
def test_with_no_mark_for_death_those_never_seen_again_died(saved, shape):
    collection, notes = read_noting(saved(csv(shape(unmarked(PLANTS)))))
    assert_rates(collection, *RATES)
    assert has_note(notes, "3 individuals", "died")


@either_shape
def test_beside_marks_for_death_a_lost_plant_has_no_fate(saved, shape):
    path = saved(csv(shape([*PLANTS, (["young", "", ""], [0, 0, 0])])))
    collection, notes = read_noting(path)
    assert_rates(collection, *RATES)
    assert "--dead dead,NA" in notes
    assert_rates(read(path, dead="dead,NA"), [[0, 0], [1 / 3, 0.5]], RATES[1])


@either_shape
@pytest.mark.parametrize("gap", ["", "NA", "missing", "dead"])
def test_a_plant_that_is_seen_later_did_not_die(saved, shape, gap):
    plants = [*PLANTS, (["young", gap, "grown"], [0, 0, 0])]
    collection, notes = read_noting(saved(csv(shape(plants))))
    assert_rates(collection, [[0, 0], [2 / 3, 0.5]], RATES[1], STAGES)
    assert "seen later" in notes


@either_shape
def test_a_year_with_no_census_kills_nobody(saved, shape):
    plants = [(["", "", *states], [0, 0, *born]) for states, born in unmarked(PLANTS)]
    plants.append((["grown", "", "", "", ""], [7, 0, 0, 0, 0]))
    collection, notes = read_noting(saved(csv(shape(plants, range(2019, 2024)))))
    assert_rates(collection, *RATES)
    assert "2019 to 2021" in notes


def test_each_site_has_its_own_years_and_tags(saved):
    header, *fen = long(unmarked(PLANTS))
    _, *bog = long(unmarked(PLANTS), (2022, 2023, 2024))
    rows = [["plot", *header], *(["fen", *x] for x in fen), *(["bog", *x] for x in bog)]
    path = saved(csv([*rows, ["heath", 1, 2021, "young", 0]]))
    with pytest.raises(ReadError, match="same individual.*--id-column plot,tag"):
        read(path)
    collection, notes = read_noting(path, population_column="plot")
    assert list(collection.names) == ["fen", "bog"]
    assert has_note(notes, "'heath'", "'plot'", "left out")
    for k in range(2):
        assert_rates(collection, *RATES, index=k)


@either_shape
def test_a_matrix_for_each_year(saved, shape):
    collection = read(saved(csv(shape(PLANTS))), year_column="year")
    assert list(collection.metadata["year"]) == [2021, 2022]
    assert member(collection, 0).fecundity[0, 1] == 1.5
    assert member(collection, 1).fecundity[0, 1] == 1


def test_histories_that_are_tallied(saved):
    rows = [[n, *row[1:]] for n, row in zip(["n", 30, 10, 10, 20], wide(PLANTS), strict=True)]
    collection = read(saved(csv(rows)), tally_column="n", births_are="per-parent")
    assert_rates(collection, [[0, 0], [0.75, 4 / 7]], [[0, 8 / 7], [0, 0]])


def drawn_plants(seed, count, years):
    rng = np.random.default_rng(seed)
    names = ["seedling", "small", "large", "dead"]
    chances = [[0, 0.5, 0.1, 0.4], [0, 0.5, 0.3, 0.2], [0, 0.2, 0.7, 0.1], [0, 0, 0, 1]]
    for _ in range(count):
        states, k = [""] * rng.integers(years - 1), rng.integers(3)
        while len(states) < years:
            states.append(names[k])
            k = rng.choice(4, p=chances[k])
        yield states, [rng.poisson({"small": 0.3, "large": 2}.get(x, 0)) for x in states]


@either_shape
@pytest.mark.parametrize("seed", range(3))
def test_the_rates_are_those_counted_by_hand(saved, shape, seed):
    plants = [*drawn_plants(seed, 120, 6)]
    found = member(read(saved(csv(shape(plants, range(2001, 2007))))))
    stages = [*found.stages]
    steps = [x for states, born in plants for x in zip(states, states[1:], born, strict=False)]
    for j, stage in enumerate(stages):
        own = [x for x in steps if x[0] == stage]
        shares = [np.mean([fate == to for _, fate, _ in own]) for to in stages]
        assert found.survival[:, j] == pytest.approx(shares)
        born = np.mean([x[2] for x in own])
        assert found.fecundity[stages.index("seedling"), j] == pytest.approx(born)


def test_memory_follows_the_rows_and_not_plants_times_years(saved):
    rows = [[k, k + step, "grown", 1] for k in range(5000) for step in (0, 1)]
    path = saved(csv([["tag", "year", "stage", "recruits"], *rows]))
    read(path)
    tracemalloc.start()
    collection = read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert member(collection).survival.item() == pytest.approx(5000 / 9999)
    assert peak < 5000 * 5000 / 2


@pytest.mark.parametrize("mark", ["X", "0"])
def test_an_unknown_mark_for_death_is_asked_about(saved, mark):
    path = saved(csv(wide(PLANTS)).replace("dead", mark))
    with pytest.raises(ReadError, match=f"--dead '{mark}'"):
        read(path)
    assert_rates(read(path, dead=mark), *RATES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (csv(wide(PLANTS)).replace("recruits", "pods"), "--offspring-column"),
        (csv(wide(PLANTS, stage="{}", born="pods{}")), "--offspring-column"),
        ("id,year,stage,fate,recruits\n1,1,a,alive,1\n1,2,a,dead,0\n", "remove this column"),
        (csv(wide(PLANTS)).replace("recruits2021", "recruits2023"), "year in which their step"),
        (csv(wide(PLANTS)).replace("1,young", "1,Young"), "differ only in case"),
        (csv(long(PLANTS)).replace("1,2022", "1,spring"), "line 3, column 'year'.*not a year"),
        (csv(long(PLANTS)).replace("1,2023,grown", "1,2023,old"), "no row starts in 'old'"),
        (csv(long(PLANTS)).replace("\n1,2022", "\n,2022"), "line 3, column 'tag' is empty"),
        ("id,year,stage,recruits\n1,1,a,0\n2,2,a,1\n", "--id-column.*--fate-column"),
        ("id,year,stage,alive,recruits\n1,1,a,1,1\n1,2,a,0,0\n", "line 3.*--died"),
    ],
)
def test_refusals(saved, text, message):
    with pytest.raises(ReadError, match=message):
        read(saved(text))
