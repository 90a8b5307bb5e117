import jax
import pytest
from numpy.testing import assert_array_equal

import jaxne
from jaxne.forecasts.inputs import inputs_of
from tests.facts import assert_states

DATA = jaxne.examples.parrot_file().parent
pytestmark = pytest.mark.filterwarnings("ignore::jaxne.ReadWarning")


@pytest.fixture
def read(saved):
    for name in ("deer.csv", "fragments.csv", "links.csv"):
        saved((DATA / name).read_bytes(), name)
    return lambda text: jaxne.read_scenarios(saved(text, "plans.toml"))


def assert_same(one, other):
    arrays = (inputs_of(x.life, x.conditions(jax.random.key(0))) for x in (one, other))
    jax.tree.map(assert_array_equal, *arrays)


def test_tables_and_the_flags_text_mean_what_the_keywords_do(read):
    plans = read("""
        rates = "deer.csv"
        census = "1,000"
        count = "adults"
        interval = "1/2"
        seed = 7
        lethal-equivalents = 3
        keep = 0.8
        [plans.tables]
        variation = { survival = 0.1, fecundity = 0.2 }
        catastrophes = [{ chance = 0.1, survival = 0.5 }]
        harvest = [{ number = 2, stages = ["male 3", "male 4"], every = 2 }, { number = 1 }]
        release = { number = { "female 2" = 3 }, last = 9 }
        sizes = { "female 3" = 20, "male 3" = 10 }
        [plans.text]
        variation = "0.1:0.2"
        catastrophe = "0.1:0.5"
        harvest = ["2; stages=male 3,male 4; every=2", 1]
        release = "female 2=3; last=9"
        sizes = "female 3=20,male 3=10"
    """)
    expected = jaxne.Scenario(
        jaxne.read(DATA / "deer.csv", 1000, counted="adults"),
        lethal_equivalents=3,
        variation=jaxne.Variation(0.1, 0.2),
        catastrophes=jaxne.Catastrophe(0.1, 0.5),
        processes=[
            jaxne.Harvest(2, ["male 3", "male 4"], every=2),
            jaxne.Harvest(1),
            jaxne.Release({"female 2": 3}, last=9),
        ],
        sizes={"female 3": 20, "male 3": 10},
    )
    for plan in plans.values():
        assert_same(plan, expected)
        assert (plan.keywords["steps"], plan.keywords["target"]) == (200, 0.8)
    assert plans.interval == 0.5 and plans.key == jax.random.key(7)


def test_a_plan_keeps_replaces_or_removes_a_shared_process(read):
    plans = read("""
        rates = "deer.csv"
        census = 100
        harvest = 2
        [plans.kept]
        [plans.replaced]
        harvest = { number = 5 }
        [plans.removed]
        harvest = false
    """)
    taken = [[x.number for x in plan.keywords.get("processes", ())] for plan in plans.values()]
    assert taken == [[2], [5], []]


def test_sites_are_joined_by_a_file_or_by_a_table(read):
    plans = read("""
        rates = "fragments.csv"
        selfing = 0.2
        [plans.file]
        links = "links.csv"
        [plans.table]
        dispersal = { heath = { dune = 0.01 } }
        ceiling = { dune = 300 }
        [plans.alone]
        where = "population=dune"
    """)
    lives = jaxne.read(DATA / "fragments.csv").with_breeding(selfing=0.2)
    sites = jaxne.Metapopulation(lives, {("heath", "dune"): 0.01})
    assert_same(plans["table"], jaxne.Scenario(sites, ceiling={"dune": 300}))
    assert_same(plans["alone"], jaxne.Scenario(lives["dune"]))
    assert plans["file"].life.dispersal[1, 0] == 0.002
    assert {x.name for x in plans.files} == {"plans.toml", "fragments.csv", "links.csv"}


@pytest.mark.parametrize(
    ("line", "facts"),
    [
        ("celing = 5", "'a' ... 'celing' ... 'ceiling'"),
        ("harvest = { numbr = 5 }", "harvest ... 'numbr' ... 'number'"),
        ("harvest = { every = 2 }", "harvest ... number"),
        ("harvest = { number = 1, stages = 'calf' }", "'calf'"),
        ("harvest = true", "harvest ... True"),
        ("steps = 2.5", "steps ... 2.5"),
        ("steps = { a = 1 }", "steps ... table"),
        ("ceiling = -3", "ceiling ... -3"),
        ("cut = 'some'", "'some' ... 'births'"),
        ("independent_sites = 'no'", "independent_sites ... true or false"),
        ("release-every = 2\nrelease_every = 3", "twice"),
        ("seed = 1", "seed ... every plan"),
        ("census = false", "census"),
        ("rates = 'lost.csv'", "no file ... lost.csv"),
        ("rates = false", "rates ="),
        ("rates = 'fragments.csv'", "'heath' ... where"),
        ("ceiling = ", "line 4"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(read, line, facts):
    with pytest.raises(jaxne.ReadError) as error:
        read(f"rates = 'deer.csv'\ncensus = 100\n[plans.a]\n{line}\n")
    assert_states(str(error.value).replace(str(error.value).partition("plans.toml")[0], ""), facts)


def test_a_file_without_plans_shows_a_heading(read):
    with pytest.raises(jaxne.ReadError, match=r"\[plans\."):
        read("rates = 'deer.csv'\n[plan.a]\n")


def test_text_that_was_copied_from_a_page(read):
    text = "\ufeff```toml\r\nrates\xa0= 'deer.csv'\r\ncensus =\xa0100\r\n[plans.a]\r\n```\r\n"
    assert read(text)["a"].life.census == 100


def test_the_example_can_be_drawn_in_float32(float32):
    plan = jaxne.read_scenarios(jaxne.examples.parrot_file())["release birds"]
    census = jax.eval_shape(
        lambda key: jaxne.forecast(plan.life, **plan.keywords, key=key).census, jax.random.key(0)
    )
    assert (census.shape, census.dtype) == ((51,), "float32")


def test_a_file_in_a_code_page_is_refused_and_not_garbled(read):
    text = 'rates = "deer.csv"\ncensus = 100\n[plans."不干预"]\n'
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        assert [*read(text.encode(encoding))] == ["不干预"]
    with pytest.raises(jaxne.ReadError, match="line 3.*UTF-8"):
        read(text.encode("gbk"))
    assert [*read(f"# 鹦鹉\n{text.replace('不干预', 'a')}".encode("gbk"))] == ["a"]
