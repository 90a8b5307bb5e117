"""Headings that mean two things: the values decide, with a note, or the user is asked."""

import numpy as np
import pytest

from jaxne import analyze
from jaxne.io import ReadError, read
from tests.io.helpers import (
    assert_growth,
    assert_rates,
    assert_same,
    csv,
    has_note,
    member,
    read_noting,
    workbook,
)

pytestmark = pytest.mark.filterwarnings("ignore::jaxne.ReadWarning")


def table(header, *columns):
    return csv([header.split(","), *zip(*columns, strict=True)])


ALIVE, TOTALS = [400, 220, 120, 70, 40, 20, 10], [0, 0, 60, 140, 120, 80, 40]
EACH = np.divide(TOTALS, ALIVE)
COURSE = [[0, 200, 0, 1, 0.5], [1, 100, 1, 0.5, 0.6], [2, 60, 2, 0.3, 0.5], [3, 30, 1, 0.15, 0]]
SYMBOLS = ["x", "S(x)", "b(x)", "l(x)", "g(x)"]
WORDS = ["Age", "Number alive", "Births per female", "Survivorship", "Survival probability"]


@pytest.mark.parametrize("header", ["x,S(x),B(x)", "x,ax,Fx", "Age,Nx,Births", "x,lx,Fx"])
def test_a_cohorts_total_births(saved, header):
    collection, notes = read_noting(saved(table(header, range(7), ALIVE, TOTALS)))
    assert_growth(collection, 1.0257, 0.431)
    assert has_note(notes, "total births", "--births-are")


@pytest.mark.parametrize("header", ["x,S(x),B(x)", "x,nx,Fx"])
def test_capitals_that_cannot_be_totals(saved, header):
    collection, notes = read_noting(saved(table(header, range(7), ALIVE, EACH)))
    assert_growth(collection, 1.0257)
    assert has_note(notes, "births per parent", "--births-are")


def test_totals_give_way_to_births_per_parent(saved):
    path = saved(table("x,S(x),B(x),b(x)", range(7), ALIVE, TOTALS, EACH))
    collection, notes = read_noting(path)
    assert_growth(collection, 1.0257)
    assert "'B(x)' is not used" in notes
    assert "'b(x)' are not used" not in notes
    assert_growth(read(path, births_column="B(x)"), 1.0257)


def test_births_that_could_be_either_are_asked_about(saved):
    path = saved(table("x,nx,Fx", range(4), [20, 10, 6, 3], [0, 1, 1, 2]))
    with pytest.raises(ReadError, match="--births-are total.*per-parent"):
        read(path)
    assert member(read(path, births_are="per-parent")).fecundity[0].tolist() == [0.5, 0.5, 1]
    assert member(read(path, births_are="total")).fecundity[0] == pytest.approx(
        [0.05, 1 / 12, 1 / 3]
    )


def test_small_letters_are_per_parent_but_doubted(saved):
    path = saved(table("x,nx,bx", range(7), ALIVE, TOTALS))
    assert "may be totals" in read_noting(path)[1]
    assert_growth(read(path, births_are="total"), 1.0257)


@pytest.mark.parametrize("last", ["3+", "3 +", ">=3", "≥3", "3 and over", "3 or older", ">2"])
def test_an_open_last_age_has_the_last_survival_known(saved, last):
    text = table("age,lx,mx", [0, 1, 2, last], [1, 0.4, 0.3, 0.24], [0, 0, 0.7, 0.9])
    collection, notes = read_noting(saved(text))
    assert_growth(collection, 1.0449, 0.521)
    assert has_note(notes, "0.8", "'sx'")


ACTUARIAL = "Age,mx,qx,lx,dx,Lx,Tx,ex"
DEATHS = [0.3, 0.5, 1], [1000, 700, 350], [300, 350, 350], [850, 525, 175], [1550, 700, 175]
EXPECTATION, DEATH_RATE = [1.55, 1, 0.5], [0.353, 0.667, 2]


def test_a_death_rate_is_not_births(saved):
    with pytest.raises(ReadError, match="'mx'.*death rate.*--births-column"):
        read(saved(table(ACTUARIAL, [1, 2, 3], DEATH_RATE, *DEATHS, EXPECTATION)))
    text = table(ACTUARIAL + ",bx", [1, 2, 3], DEATH_RATE, *DEATHS, EXPECTATION, [0, 1, 2])
    collection, notes = read_noting(saved(text))
    assert_rates(collection, np.diag([0.7, 0.5], -1), np.outer([1, 0, 0], [0, 1, 2]))
    assert has_note(notes, "'mx'", "death rate")


def test_births_beside_the_actuaries_columns(saved):
    collection = read(saved(table(ACTUARIAL, [1, 2, 3], [0, 1, 2], *DEATHS, EXPECTATION)))
    assert member(collection).fecundity[0].tolist() == [0, 1, 2]
    path = saved(table(ACTUARIAL, [1, 2, 3], [0.41, 0.9, 2], *DEATHS, EXPECTATION))
    with pytest.raises(ReadError, match="death rate.*--births-column"):
        read(path)
    assert member(read(path, births_column="mx")).fecundity[0].tolist() == [0.41, 0.9, 2]


INTO, BIRTHS = [1, 0.3, 0.7, 0.7, 0.7, 0.7, 0], [0, 0, 1.4, 1.8, 1.8, 1.8, 0]


@pytest.mark.parametrize("first", [1, "", "NA"])
def test_survival_into_each_age(saved, first):
    collection, notes = read_noting(saved(table("age,px,mx", range(7), [first, *INTO[1:]], BIRTHS)))
    assert_growth(collection, 0.9586, 0.622)
    assert "survival into each age" in notes


def test_another_column_shows_which_way_survival_runs(saved):
    text = table("age,sx,lx,mx", range(1, 7), INTO[1:], np.cumprod(INTO[1:]).round(5), BIRTHS[1:])
    collection, notes = read_noting(saved(text))
    assert_growth(collection, 0.9586)
    assert "fits 'lx'" in notes


def test_births_at_the_last_age_show_that_survival_runs_onward(saved):
    collection = read(saved(table("age,sx,bx", range(3), [1, 0.5, 0], [0, 1, 2])))
    assert_rates(collection, [[0, 0], [0.5, 0]], [[1, 2], [0, 0]])


@pytest.mark.parametrize(
    ("meaning", "survival", "fecundity"),
    [
        ("from-birth", [[0, 0], [0.4, 0]], [0.5, 1]),
        ("into-age", [[0, 0], [0.2, 0]], [0.5, 1]),
        ("to-next", [[0, 0], [0.5, 0.2]], [1, 2]),
    ],
)
def test_survival_that_falls_from_one_is_asked_about(saved, meaning, survival, fecundity):
    path = saved(table("age,survival,mx", range(3), [1, 0.5, 0.2], [0, 1, 2]))
    with pytest.raises(ReadError, match="--survival-is from-birth.*into-age.*to-next"):
        read(path)
    assert_rates(read(path, survival_is=meaning), survival, [fecundity, [0, 0]])


def test_survivorship_with_no_age_zero_is_from_birth(saved):
    path = saved(table("age,lx,mx", range(1, 5), [0.25, 0.18, 0.12, 0.07], [0, 1.5, 2.5, 2.5]))
    collection, notes = read_noting(path)
    assert_growth(collection, 0.9035, 0.661)
    assert "survival from birth" in notes
    assert "taken to be recruits" not in notes
    assert member(read(path, survival_is="alive")).fecundity[0].tolist() == [0, 1.5, 2.5, 2.5]


def test_a_sex_ratio_of_one_sex_is_not_used(saved):
    text = table("age,lx,mx,sex_ratio", range(3), [1, 0.5, 0.25], [0, 2, 4], [0.5] * 3)
    collection, notes = read_noting(saved(text))
    assert_growth(collection, (1 + 5**0.5) / 2)
    assert "'sex_ratio' is not used" in notes.splitlines()[0]
    assert "daughters per mother" in notes


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        ([WORDS, SYMBOLS, *COURSE, ["", "", "", "R0", 1.25]], "left out: line 7"),
        (
            [SYMBOLS, WORDS, *COURSE, ["Sum", 390, 4, 1.95, ""], ["", "", 4, "", ""]],
            "line 7, line 8",
        ),
        ([SYMBOLS, ["(years)", "(plants)", "(seeds)", "", ""], *COURSE], "age 0"),
        ([SYMBOLS, *([*row[:3], "", ""] for row in COURSE)], "'g(x)' is not used: it is empty"),
        ([SYMBOLS, COURSE[0], *([*row[:3], "", ""] for row in COURSE[1:])], "age 0"),
        (
            [
                ["x", "ax", "lx", "log ax", "mx"],
                *([x, n, lx, np.log10(n).round(3), b] for x, n, b, lx, _ in COURSE),
            ],
            "'log ax' are not used",
        ),
    ],
)
def test_a_course_handout(saved, rows, note):
    collection, notes = read_noting(saved(csv(rows)))
    assert_growth(collection, 1.1410, 0.716)
    assert note in notes


def test_the_sexes_above_their_columns(saved, tmp_path):
    body = [[1, 0.5, 0, 0.4, 0], [2, 0.7, 2, 0.6, 1], [3, 0, 3, 0, 2]]
    plain = read(saved(csv([["age", "sx_f", "bx_f", "sx_m", "bx_m"], *body])))
    lower = ["sx", "bx"] * 2
    for top in (
        (["", "Females", "", "Males", ""], ["age", *lower]),
        (
            ["Age", "Females", "", "Males", ""],
            ["", *lower],
        ),
    ):
        assert_same(read(workbook(tmp_path / "rates.xlsx", data=[*top, *body])), plain)


def test_columns_are_named_as_for_records(saved):
    path = saved(csv([["Edad", "Vivos", "Crías, por hembra"], *(row[:3] for row in COURSE)], ";"))
    names = {"age_column": "Edad", "survival_column": "Vivos", "births_column": "Crías, por hembra"}
    assert_growth(read(path, **names), 1.1410)
    with pytest.raises(ReadError, match="missing column 'hijas'"):
        read(path, **names | {"births_column": "hijas"})
    with pytest.raises(ReadError, match="--age-column is for a life table"):
        read(path, age_column="años")


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("age,lx,mx,share female\n0,1,0,.5\n1,.5,2,.5\n", "'share female' only label the results"),
        ("age,lx,mx\n1,250,0\n2,180,1.5\n", "add those as a row for age 0"),
        ("age,lx,mx\n<1,1,0\n1,.5,1\n2-9,.2,2\n", "write 2+"),
        ("age,qx,mx\n0,0,0\n1,.7,0\n2,.3,1.4\n", "move it up one row"),
        ("age,survival,mx\n1,.25,0\n2,.18,1\n3,.1,2\n", "from each age to the next"),
    ],
)
def test_a_doubt_that_the_values_cannot_settle_is_noted(saved, text, note):
    assert note in read_noting(saved(text))[1]


def test_two_columns_of_ages(saved):
    rest = [row[1:3] for row in COURSE]
    months = csv(
        [["age (months)", "x", "nx", "bx"], *([12 * x, x, *y] for x, y in enumerate(rest))]
    )
    assert_growth(read(saved(months)), 1.1410)
    path = saved(
        csv([["age class", "x", "nx", "bx"], *([x + 1, x, *y] for x, y in enumerate(rest))])
    )
    with pytest.raises(ReadError, match="--age-column"):
        read(path)
    assert_growth(read(path, age_column="x"), 1.1410)


def test_a_row_of_rates_with_no_age_is_refused(saved):
    with pytest.raises(ReadError, match="line 4, column 'age' has no age"):
        read(saved("age,sx,bx\n1,0.5,0\n2,0.6,1\nadult,0.8,2\n"))


DARTER = [
    [1, 0.5, 0, 0.95],
    [2, 0.5, 0.4, 0.9],
    [3, 0.45, 0.9, 0.8],
    [4, 0.45, 1.3, 0.5556],
    [5, 0.4, 1.6, 0.0123],
    [6, 0, 1.8, 0],
]


def darter(recruits):
    return f"Invented darter\n6 {recruits} 0.5\n" + csv((x + x[1:] for x in DARTER), " ")


def test_poisson_factors_of_a_few_individuals_are_raised(saved):
    collection, notes = read_noting(saved(darter(40), "a.txt"))
    assert has_note(notes, "females aged 5, 6", " males aged 5, 6")
    assert member(collection).per_stage["sexual_variance"][:4].tolist() == [0.95, 0.9, 0.8, 0.5556]
    result = analyze(collection, generation_time="interval")
    # AgeNe's formulas, which are for a large population, give N_e 33.6 and N_b 31.7.
    assert result.ne_ratio_limit * collection.census == pytest.approx(33.6, abs=0.05)
    assert result.nb == pytest.approx(31.7, abs=1)


def test_poisson_factors_of_many_individuals_stay_impossible(saved):
    frame = analyze(read(saved(darter(40_000), "a.txt"))).to_frame()
    assert frame["status"].tolist() == ["impossible_variance"]
