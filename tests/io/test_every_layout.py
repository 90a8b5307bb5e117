"""What holds for every layout: no column is lost, order means nothing, and advice is the same."""

import re

import numpy as np
import pytest

from jaxne.io import ReadError, read
from tests.io.helpers import (
    STAGES,
    F,
    U,
    assert_growth,
    assert_rates,
    csv,
    has_note,
    in_each_format,
    member,
    r_matrix,
    rda,
    rds,
    read_noting,
    workbook,
)
from tests.io.layouts.records.test_histories import drawn_plants, long, wide

pytestmark = pytest.mark.filterwarnings("ignore::jaxne.ReadWarning")

SITES = {"bog": 1, "fen": 2}
PAIRS = [(i, j) for i in range(3) for j in range(3)]
PLANTS = [*drawn_plants(0, 60, 4)]
STEPS = [x for a, born in PLANTS for x in zip(a, a[1:], born, strict=False) if x[0] not in "dead"]
AGES = [(0, 400, 0), (1, 200, 0), (2, 120, 1.5), ("3+", 90, 2)]
BY_NAME = {"fecundity_entries": "seed:small,seed:large"}


def by_site(header, rows_of):
    return [["site", *header], *([site, *row] for site, k in SITES.items() for row in rows_of(k))]


def entries(letter):
    return [f"{letter}{i + 1}{j + 1}" for i, j in PAIRS]


def bracketed(matrix):
    return "[" + "; ".join(" ".join(map(str, row)) for row in matrix) + "]"


def labelled(matrix):
    return [[name, *row] for name, row in zip(STAGES, matrix, strict=True)]


LAYOUTS = {
    "native": by_site(
        ["from", "to", "survival", "fecundity"],
        lambda k: ([STAGES[j], STAGES[i], U[i, j], k * F[i, j]] for i, j in PAIRS),
    ),
    "wide": by_site(entries("t") + entries("f"), lambda k: [[*U.ravel(), *(k * F).ravel()]]),
    "entries": by_site(entries("a") + entries("u"), lambda k: [[*(U + k * F).ravel(), *U.ravel()]]),
    "brackets": by_site(["U", "F"], lambda k: [[bracketed(U), bracketed(k * F)]]),
    "flattened": by_site(
        ["matU", "matF"], lambda k: [[bracketed([U.ravel()]), bracketed([k * F.ravel()])]]
    ),
    "keyed": by_site(["stage", *STAGES], lambda k: labelled(U + k * F)),
    "keyed by role": by_site(
        ["matrix", "stage", *STAGES],
        lambda k: ([role, *row] for role, x in (("U", U), ("F", k * F)) for row in labelled(x)),
    ),
    "life table": by_site(["age", "nx", "mx"], lambda k: ([x, n, k * b] for x, n, b in AGES)),
    "totals": by_site(["x", "S(x)", "B(x)"], lambda k: ([x, n, k * b * n] for x, n, b in AGES)),
    "into each age": by_site(
        ["age", "px", "mx"], lambda k: [[0, 1, 0], [1, 0.3, 0], [2, 0.7, k], [3, 0.6, 2]]
    ),
    "two sexes": by_site(
        ["sex", "age", "lx", "mx"],
        lambda k: ([sex, x, n / 400, k * b] for sex in "FM" for x, n, b in AGES),
    ),
    "records": by_site(
        ["stage", "fate", "recruits"], lambda k: ([a, b, k * x] for a, b, x in STEPS)
    ),
    "tallies": by_site(
        ["stage", "fate", "recruits", "n"],
        lambda k: ([a, b, k * x, STEPS.count((a, b, x))] for a, b, x in sorted({*STEPS})),
    ),
    "long history": by_site(long([])[0], lambda k: long(PLANTS[k * 10 :], range(2001, 2005))[1:]),
    "wide history": by_site(
        wide([], range(2001, 2005))[0], lambda k: wide(PLANTS[k * 10 :], range(2001, 2005))[1:]
    ),
}


def options_for(layout):
    return {"population_column": "site"} | (BY_NAME if layout == "keyed" else {})


def shuffled(rows, seed):
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(rows[0]))
    return [[rows[at][k] for k in order] for at in (0, *1 + rng.permutation(len(rows) - 1))]


def by_names(collection):
    """All that was read, with nothing left of its order."""
    found = {}
    for k, name in enumerate(collection.names):
        life = member(collection, k)
        order = np.argsort(life.stages)
        rates = [x[np.ix_(order, order)].ravel() for x in (life.survival, life.fecundity)]
        measured = [life.per_stage[key][order] for key in sorted(life.per_stage)]
        found[name, *life.stages[order]] = np.concatenate(rates + measured).round(12).tolist()
    return found


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_order_of_rows_and_columns_changes_nothing(saved, layout):
    rows, options = LAYOUTS[layout], options_for(layout)
    expected = by_names(read(saved(csv(rows)), **options))
    assert [key[0] for key in expected] == [*SITES]
    for seed in range(20):
        path = saved(csv(shuffled(rows, seed)))
        assert by_names(read(path, **options)) == expected, seed
        if layout not in ("native", "wide", "flattened"):  # which need a column 'population'
            assert by_names(read(path, **options | {"population_column": None})) == expected, seed


@pytest.mark.parametrize("seed", range(20))
def test_nor_does_it_in_square_matrices(saved, tmp_path, seed):
    expected = by_names(read(saved(csv([["to", *STAGES], *labelled(U + F)])), **BY_NAME))
    path = saved(csv(shuffled([["to", *STAGES], *labelled(U + F)], seed)))
    assert by_names(read(path, **BY_NAME)) == expected
    rng = np.random.default_rng(seed)

    def sheet(matrix):
        i, j, names = rng.permutation(3), rng.permutation(3), np.array(STAGES, object)
        return [["", *names[j]], *([names[k], *matrix[k, j]] for k in i)]

    assert by_names(read(workbook(tmp_path / "rates.xlsx", U=sheet(U), F=sheet(F)))) == expected


def test_positions_where_rows_and_columns_are_in_different_orders(saved):
    collection, notes = read_noting(
        saved(csv([["", *STAGES], *labelled(U + F)[::-1]])), fecundity_entries="1:2-"
    )
    assert_rates(collection, np.flip(U), np.flip(F))
    assert has_note(notes, "--fecundity-entries", "along the columns")
    with pytest.raises(ReadError, match="--fecundity-entries by name"):
        read(saved(",young,old\nold,0.4,0.3\nyoung,0.1,0.5\n"), fecundity_entries="1:2")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_column_is_carried_or_named_first(saved, layout):
    header, *rows = LAYOUTS[layout]
    extras = [f"remark {letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]
    rows = [[*row, f"loose {k}", *[f"seen {k}"] * len(extras)] for k, row in enumerate(rows)]
    text = csv([[*header, "", *extras], *rows])
    collection, notes = read_noting(saved(text), **options_for(layout))
    first = "\n".join(re.match(r"(.*(not used|left out).*\n?)*", notes)[0].splitlines())
    assert [x for x in extras if x not in collection.metadata and repr(x) not in first] == []
    assert f"columns {len(header) + 1} have no heading" in first


def test_no_object_is_lost_among_many(saved):
    objects = {f"x{k}": np.ones(2) for k in range(40)} | {"fen": {"U": U, "F": F}, "last": U[:2]}
    assert "'last' are left out" in read_noting(saved(rda(**objects), "a.RData"))[1]


def test_a_note_for_many_matrices_is_said_once(saved):
    path = saved(rds({str(k): r_matrix(U + F, STAGES) for k in range(30)}), "a.rds")
    (note,) = read_noting(path, fecundity_entries="first-row")[1].splitlines()
    assert "(and 29 more): first-row counts" in note


def test_keys_may_come_last(saved):
    rows = [[0.1, 2.4, "Fen", 2031, "young"], [0.4, 0.7, "Fen", 2031, "grown"]]
    rows += [[0.15, 1.4, "Fen", 2032, "young"], [0.3, 0.75, "Fen", 2032, "grown"]]
    path = saved(csv([["young", "grown", "site", "year", "stage"], *rows]))
    collection = read(path, fecundity_entries="1:2")
    assert list(collection.names) == ["Fen 2031", "Fen 2032"]
    assert_rates(collection, [[0.15, 0], [0.3, 0.75]], [[0, 1.4], [0, 0]], index=1)


def test_keys_that_could_group_the_rows_in_two_ways(saved):
    rows = ["1,.5,1,bog,ann", "1,.6,2,fen,bo", "2,0,3,bog,bo", "2,0,4,fen,ann"]
    path = saved("\n".join(["age,sx,bx,site,observer", *rows]))
    with pytest.raises(ReadError, match="--population-column"):
        read(path)
    assert member(read(path, population_column="site"), "fen").fecundity[0].tolist() == [2, 4]


NEXT_STAGE = [["POPNUM", "year", "stage", "next_stage", "fertility"]] + [
    [11, 1, *row]
    for row, count in (
        (["young", "grown", 0], 8),
        (["young", "dead", 0], 12),
        (["grown", "grown", 1], 13),
        (["grown", "dead", 1], 7),
    )
    for _ in range(count)
]
BY_STAGE = [["hatchling", 0.3, 0], ["yearling", 0.6, 0], ["breeder", 0.85, 2.2]]


@pytest.mark.parametrize("options", [{}, {"fecundity_entries": "1:2"}])
@pytest.mark.parametrize(
    ("rows", "advice"),
    [
        (NEXT_STAGE, "most like individual records.*--fate-column"),
        ([["stage", "n", "recruits"], *[["young", 5, 0], ["old", 3, 2]] * 3], "no layout"),
        (NEXT_STAGE[:6], "most like individual records"),
        (
            [["stage", "class", "surv", "fecund"], *([k, *x] for k, x in enumerate(BY_STAGE, 1))],
            "is a stage table",
        ),
        ([["stage", "surv", "fecund"], *BY_STAGE[1:]], "is a stage table"),
        ([["stage", "survival", "fecundity"], *BY_STAGE], "is a stage table"),
        ([["age", "sx", "bx"], *BY_STAGE], "is a stage table|is a life table"),
        ([["no", "kind", "mass"], [1, "young", 2.5], [2, "old", 4]], "no layout that jaxne knows"),
        ([["age", "live", "young"], [0, 9, 0], [1, 5, 1], [2, 2, 2]], "--survival-column"),
    ],
)
def test_the_same_advice_in_any_format(tmp_path, rows, advice, options):
    messages = set()
    for path in in_each_format(rows, tmp_path):
        with pytest.raises(ReadError, match=advice) as refusal:
            read(path, **options)
        messages.add(str(refusal.value).replace(str(path), "").removeprefix(", sheet 'data'"))
    assert len(messages) == 1


def test_the_advice_can_be_followed(tmp_path):
    for path in in_each_format(NEXT_STAGE, tmp_path):
        assert_growth(read(path, fate_column="next_stage", offspring_column="fertility"), 1.0361)


@pytest.mark.parametrize("option", ["population_column", "id_column", "age_column"])
def test_no_option_for_columns_is_ignored(saved, option):
    for path in saved(rds({"U": U, "F": F}), "a.rds"), saved(csv([["", *STAGES], *labelled(U)])):
        with pytest.raises(ReadError, match=option.replace("_", "-")):
            read(path, **{option: "site"})
