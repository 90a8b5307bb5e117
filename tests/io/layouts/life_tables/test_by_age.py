import numpy as np
import pytest

import jaxne
from jaxne.io import ReadError, read
from tests.io.helpers import (
    assert_ne,
    assert_rates,
    has_note,
    member,
    r_frame,
    rds,
    read_noting,
    workbook,
)

pytestmark = pytest.mark.filterwarnings("ignore::jaxne.ReadWarning")

SX, BX = [0.5, 0.7, 0.7, 0.6, 0], [0, 0.8, 1.2, 1.5, 1.5]
LX, NX = [1, 0.5, 0.35, 0.245, 0.147], [1000, 500, 350, 245, 147]
AGES, ONES = [1, 2, 3, 4, 5], [1] * 5
SURVIVAL, FECUNDITY = np.diag(SX[:4], -1), np.outer(np.eye(5)[0], BX)


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


@pytest.mark.parametrize(
    "text",
    [table("age,sx,bx", AGES, SX, BX), table("age,alive,lx,sx,mx", AGES, NX, LX, SX, BX)],
    ids=["plain", "square"],
)
def test_from_age_one(saved, text):
    collection, notes = read_noting(saved(text))
    assert has_note(notes, "recruits", "age 1")
    assert_ne(collection, 776.09)
    assert_ne(collection, 540.28, field="ne_interval")


def test_a_square_life_table_is_not_taken_for_a_matrix(saved):
    with pytest.raises(ReadError, match="is a life table"):
        read(saved(table("age,alive,lx,sx,mx", AGES, NX, LX, SX, BX)), fecundity_entries="1:2-")


@pytest.mark.parametrize(
    ("header", "survival"),
    [
        ("x (age),g(x),b(x)", SX),
        ("Age class,px,fx", SX),
        ("x,l(x),m(x)", LX),
        ("Age (years),Survivorship (lx),Fecundity (mx)", LX),
        ("age,S(x),b_x", NX),
        ("X,S(X),B(X)", NX),
        ("AGE,nx,Births", NX),
        ("age,qx,mx", [round(1 - x, 3) for x in SX]),
        ("Age,FemaleSx,FemaleBx", SX),
    ],
)
def test_headings_as_people_write_them(saved, header, survival):
    assert_rates(read(saved(table(header, AGES, survival, BX))), SURVIVAL, FECUNDITY)


def test_any_format(saved, tmp_path):
    rows = [["Minnows"], [], ["age", "sx", "bx"], *zip(AGES, SX, BX, strict=True)]
    frame = r_frame(age=np.array(AGES), sx=np.array(SX), bx=np.array(BX))
    semicolons = table("age,sx,bx", AGES, SX, BX).replace(",", ";").replace(".", ",")
    for path in (
        workbook(tmp_path / "a.xlsx", notes=[["read me"]], data=rows),
        saved(rds(frame), "a.rds"),
        saved(semicolons),
    ):
        assert_rates(read(path), SURVIVAL, FECUNDITY)


def test_from_birth(saved):
    text = table("x (age),S(x),b(x)", range(5), [800, 400, 240, 120, 0], [0, 1, 2, 2.5, 0])
    collection, notes = read_noting(saved(text))
    assert "pre-breeding" in notes
    assert_rates(collection, np.diag([0.6, 0.5], -1), np.outer([0.5, 0, 0], [1, 2, 2.5]))
    assert jaxne.describe(collection).growth_rate == pytest.approx(1.23316, abs=5e-6)
    assert_ne(collection, 997.34)


@pytest.mark.parametrize(
    "text",
    [
        table("age,sx_f,bx_f,phi_f,sx_m,bx_m,phi_m", AGES, SX, BX, ONES, SX, BX, ONES),
        table("Age,FemaleSx,FemaleBx,MaleSx,MaleBx", AGES, SX, BX, SX, BX),
        table("sex,age,sx,bx", "FFFFFMMMMM", AGES * 2, SX * 2, BX * 2),
    ],
)
def test_two_sexes_are_individuals(saved, text):
    collection = read(saved(text))
    assert len(member(collection).stages) == 10
    assert_ne(collection, 540.198)
    assert_ne(collection, 518.31, field="nb")


def test_poisson_factors_choose_individuals(saved):
    factors = [1, 2, 3, 3, 4]
    collection = read(saved(table("age,sx,bx,phi", AGES, SX, BX, factors))).with_census(1000)
    life = jaxne.LifeHistory.from_life_table(SX, BX, poisson_factor=factors, census=1000)
    assert jaxne.analyze(collection).ne == pytest.approx(float(jaxne.analyze(life).ne))
    assert jaxne.analyze(collection).ne < 500


def test_a_factor_of_one_sex_is_not_the_others(saved):
    text = table("age,sx,bx,phi_m,sx_f", AGES, SX, BX, [3] * 5, SX)
    assert member(read(saved(text))).per_stage["sexual_variance"].tolist() == [1] * 5 + [3] * 5


@pytest.mark.parametrize("order", [range(10), [0, 5, 1, 6, 2, 7, 3, 8, 4, 9]])
def test_tables_keyed_by_a_column(saved, order):
    columns = ["bog"] * 5 + ["fen"] * 5, AGES * 2, SX * 2, BX + [2 * x for x in BX]
    collection = read(saved(table("site,age,sx,bx", *(np.array(x)[order] for x in columns))))
    assert list(collection.names) == list(collection.metadata["site"]) == ["bog", "fen"]
    assert_rates(collection, SURVIVAL, 2 * FECUNDITY, index=1)


def test_a_last_age_that_survives_is_open(saved):
    collection, notes = read_noting(saved("age,sx,bx\n1,0.5,0\n2+,0.8,1\n"))
    assert "open class" in notes
    assert_rates(collection, [[0, 0], [0.5, 0.8]], [[0, 1], [0, 0]])


def test_unused_columns_are_noted(saved):
    assert (
        "'weight' are not used"
        in read_noting(saved(table("age,sx,bx,weight", AGES, SX, BX, NX)))[1]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("age,sx,lx,bx", AGES, SX, [1, 0.5, 0.2, 0.14, 0.08], BX), "line 3.*disagree"),
        (table("age,sx,bx", [1, 2, 3, 5, 6], SX, BX), "uneven, going from 3 to 5"),
        (table("age,sx,bx", range(5), SX, ONES), "births at age 0"),
        (table("age,sx,bx", range(3, 8), SX, BX), "must start at 0 or 1"),
        (table("age,sx,bx", [1, 2, 3, 3, 4], SX, BX), "age is repeated"),
        (table("age,lx,bx", AGES, SX, BX), "rises with age"),
        (table("age,sx,bx", AGES, [50, 70, 70, 60, 0], BX), "above 1"),
        (table("age,sx,bx,mx", AGES, SX, BX, ONES), "could each be the births"),
        (table("age,sx", AGES, SX), "no column of births"),
    ],
)
def test_refusals(saved, text, message):
    with pytest.raises(ReadError, match=message):
        read(saved(text))


AGENE = "Invented minnow\n5 400 0.5\n" + table("", AGES, SX, BX, ONES, SX, BX, ONES)[1:].replace(
    ",", " "
)


def test_agene_input_has_its_own_census(saved):
    collection, notes = read_noting(saved(AGENE, "input.txt"))
    assert "share of males" in notes
    assert list(collection.names) == ["Invented minnow"]
    assert collection.census == pytest.approx(896.8)
    assert_ne(collection, 484.511, None)
    assert_ne(collection, 464.82, None, "nb")


def test_agene_tables_follow_one_another(saved):
    second = AGENE.replace("Invented minnow", "Mostly male, 2031").replace("400 0.5", "100 0.8")
    collection = read(saved(f"{AGENE}\n\n{second}\n".replace(" 0", "\t0"), "input.txt"))
    assert len(collection) == 2
    assert collection.census == pytest.approx([896.8, 224.2])
    births = member(collection, 1).fecundity.sum(1)
    assert births[5] / births.sum() == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("5 400", "6 400", "is cut off"),
        ("5 400", "4 400", "age more"),
        ("400 0.5", "400 50", "sex ratio between 0 and 1"),
        ("3 0.7 1.2 1", "3 0.7 1.2", "line 5 must have 7 numbers"),
        ("\n3 0.7", "\n4 0.7", "line 5 must be of age 3"),
    ],
)
def test_agene_refusals(saved, old, new, message):
    with pytest.raises(ReadError, match=message):
        read(saved(AGENE.replace(old, new), "input.txt"))
