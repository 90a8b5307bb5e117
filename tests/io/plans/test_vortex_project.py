"""The translation of a Vortex project, against the oracle's. Nothing here runs a forecast."""

import copy
import warnings
from pathlib import Path
from xml.etree import ElementTree

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxne
from jaxne.forecasts.inputs import inputs_of
from jaxne.forecasts.processes.ceiling import Ceiling
from jaxne.io.plans.vortex_project import read_project, write_project
from tests import vortex
from tests.facts import assert_states

PROJECTS = Path(__file__).parents[2] / "vortex_projects"
pytestmark = pytest.mark.filterwarnings("ignore:.*SetKin")


def arrays(scenario):
    return inputs_of(scenario.life, scenario.conditions(jax.random.key(0)))


def of_kind(inputs, kind):
    return [x for x in inputs.processes if type(x) is kind]


def assert_same(one, other):
    assert [*one] == [*other] and one.interval == other.interval
    for name in one:
        jax.tree.map(assert_array_equal, arrays(one[name]), arrays(other[name]))
        for setting in ("steps", "replicates"):
            assert one[name].keywords[setting] == other[name].keywords[setting]


def project(name, *scenarios):
    """A project with only the scenarios at these positions."""
    root = ElementTree.parse(PROJECTS / f"{name}.xml").getroot()
    every = root.findall("Scenario")
    root[1:] = [copy.deepcopy(every[k]) for k in scenarios]
    return root


def change(element, values):
    for path, text in values.items():
        element.find(f".//{path}").text = str(text)


def add(element, xml):
    element.extend(ElementTree.fromstring(f"<all>{xml}</all>"))


@pytest.fixture
def read(saved):
    return lambda root: jaxne.read_scenarios(saved(ElementTree.tostring(root), "project.xml"))


@pytest.mark.parametrize("name", ["wren", "deer", "parrot", "wolf"])
def test_the_translation_is_the_oracles_and_survives_conversion(name, tmp_path):
    path = PROJECTS / f"{name}.xml"
    scenarios = jaxne.read_scenarios(path)
    for element in ElementTree.parse(path).getroot().iter("Scenario"):
        m = vortex.read(element)
        inputs, (sites, n) = arrays(scenarios[m.name]), m.sizes.shape
        rates, years = inputs.years.rates, np.arange(1, len(m.ceiling) + 1)
        born = np.zeros((n, n))
        born[:: n // 2] = np.outer(m.births, m.mothers)
        assert_allclose(rates.fecundity[0], np.kron(m.dispersal, born))
        assert_allclose(rates.survival[0], np.kron(np.eye(sites), np.diag(m.survival[:-1], -1)))
        assert_allclose(rates.breeding.sexual_variance[0], np.tile(m.variance, sites))
        assert_allclose(rates.breeding.siring[0], np.tile(m.fathers, sites))
        assert_allclose(inputs.sizes, m.sizes.ravel())
        assert_allclose(inputs.process(Ceiling).capacity, m.ceiling[0])
        assert inputs.extinction.least_census == m.threshold
        assert bool(of_kind(inputs, jaxne.Variation)) == bool(m.cv)
        for x in of_kind(inputs, jaxne.Variation):
            sd = x.survival[:n] * np.sqrt(m.survival * (1 - m.survival))
            assert_allclose(sd, m.survival_sd, 1e-6)
            assert_allclose([x.fecundity[0], x.correlation], [m.cv, m.correlation], 1e-6)
        storms = of_kind(inputs, jaxne.Catastrophe)
        assert_allclose([(x.chance, x.survival[0], x.fecundity[0]) for x in storms], m.catastrophes)
        for x, (group, number) in zip(of_kind(inputs, jaxne.Harvest), m.harvest[1], strict=True):
            assert_array_equal(x.stages, group)
            assert x.number == number
            assert_array_equal(np.arange(x.first, x.last + 1, x.every), years[m.harvest[0]])
        released = sum(x.number[0] for x in of_kind(inputs, jaxne.Release))
        assert_allclose(released, sum(k * np.eye(n)[x.argmax()] for x, k in m.release[1]))

    write_project(read_project(path.read_bytes(), name), tmp_path / "plans.toml")
    assert_same(scenarios, jaxne.read_scenarios(tmp_path / "plans.toml"))


def test_sites_have_their_own_rates_management_catastrophes_and_dispersers(read, tmp_path):
    root = project("wolf", 5)
    first, second, third = root.iter("Population")
    change(root, {"UpperDispersalAge": 3, "LowerDispersalAge": 2, "FemaleDispersal": False})
    change(root, {"DispRate[@source='1'][@dest='2']": 20})
    change(second, {"FemaleMort[@age='2']": 40, "Harvest/Harvest": True, "Label": "=a, b"})
    change(second, {"Harvest/StartYear": 3, "Harvest/EndYear": 9, "Harvest/MalesAge[@age='2']": 2})
    change(third, {"Supplement": True, "Supplementation/FemalesAge[@age='1']": 4, "InitialN": 0})
    change(third, {"Supplementation/StartYear": 5, "Supplementation/EndYear": 5})
    change(third, {"DDRepro": True, "Ktrend": True, "Kyears": 10, "Kchange": -5})
    root.find(".//SpeciesDescription/Catastrophes").set("nCats", "1")
    for site, frequency in (first, 10), (second, 10), (third, 2):
        add(
            site,
            "<Catastrophes><Catastrophe><GlobalLocal>Local</GlobalLocal>"
            f"<Frequency>{frequency}</Frequency><SeverityRepro>0.5</SeverityRepro>"
            "<SeverityMort>0.8</SeverityMort></Catastrophe></Catastrophes>",
        )
    with pytest.warns(jaxne.ReadWarning, match="its mean is used"):
        scenarios = read(root)
    inputs = arrays(scenarios["risky dispersal"])
    survival = inputs.years.rates.survival[0].reshape(3, 20, 3, 20)  # to site and stage, from them
    assert_allclose(survival[[0, 1, 2], 2, [0, 1, 2], 1], [0.78, 0.6, 0.78])  # females stay
    assert_allclose(survival[:, 11, 0, 10], 0.7 * np.array([0.7, 0.2 * 0.5, 0.1 * 0.5]))
    assert_allclose(survival[:, 13, 0, 12], [0.78, 0, 0])  # and so do males past the age of 3
    assert_allclose(inputs.sizes.reshape(3, 20).sum(1), [40, 25, 0])
    (harvest,), (release,) = of_kind(inputs, jaxne.Harvest), of_kind(inputs, jaxne.Release)
    assert [*harvest.number] == [0, 2, 0] and (harvest.first, harvest.last) == (3, 9)
    assert [*np.flatnonzero(harvest.stages[:20])] == [*range(11, 20)]
    assert_array_equal(release.number[0], 4 * np.eye(60)[40])
    assert_allclose(inputs.process(jaxne.Density).at_capacity, [1, 1, 0.5])
    assert_allclose(inputs.process(jaxne.CapacityChange).trend, [0, 0, -0.05])
    often, seldom = of_kind(inputs, jaxne.Catastrophe)
    assert often.local and seldom.local and (often.chance, seldom.chance) == (0.1, 0.02)
    assert_allclose([often.survival[::20], seldom.fecundity[::20]], [[0.8, 0.8, 1], [1, 1, 0.4]])

    with warnings.catch_warnings(action="ignore"):
        write_project(read_project(ElementTree.tostring(root), "wolf"), tmp_path / "plans.toml")
    assert_same(scenarios, jaxne.read_scenarios(tmp_path / "plans.toml"))


@pytest.mark.parametrize(("kind", "scale"), [("Specified", 1), ("Proportional", 12)])
def test_a_given_age_distribution(read, kind, scale):
    root = project("wren", 0)
    change(root, {"StableAgeDistribution": kind})
    ages = '<FemalesAge age="2">6</FemalesAge><MalesAge age="7">4</MalesAge>'
    add(root.find(".//InitialPopulationSize"), ages)
    assert_allclose(arrays(read(root)["plain"]).sizes, scale * np.eye(14)[[1, 13]].T @ [6, 4])


def test_decimal_commas_and_vortexs_formula_without_its_switch(read):
    root = project("wren", 4, 5)
    change(root, {"DDAllee": 2.5, "PercentBreed": "=(100-((100-70)*((N/K)^4)))*(N/(2.5+N))"})
    expected = read(root)
    change(root, {"IsSavedFormatEU": True, "DDRepro": False})
    for element in root.iter():
        element.text = element.text and element.text.replace(".", ",")
    assert_same(read(root), expected)
    assert arrays(expected["density"]).process(jaxne.Density).allee == 2.5


@pytest.mark.parametrize("concordant", [True, False])
def test_the_layout_of_version_10_0(read, concordant):
    root = project("wren", 2)
    change(root, {"EVldcorrelation": int(concordant)})
    expected, element = read(root), root.find(".//EVldcorrelation")
    element.tag, element.text = "EVconcordance", str(concordant)
    root.find(".//ModelSteps")[9:12] = [ElementTree.fromstring("<Step>UpdateVars</Step>")]
    add(
        root.find(".//SpecialOptions"),
        "<censusFlag>True</censusFlag><delayMort0>False</delayMort0>",
    )
    add(
        root.find(".//PopStateVariables"),
        "<PSVar><Label>rain</Label><InitState>=RAND</InitState></PSVar>",
    )
    with pytest.warns(jaxne.ReadWarning, match="'rain'"):
        assert_same(read(root), expected)


def test_normal_broods_are_the_oracles(read):
    root = project("wren", 0)
    change(root, {"UseNormal": True, "UseFullDistr": False, "BroodMean": 2.5, "BroodSD": 1})
    change(root, {"maxBroods": 2, "Brood[@n='1']": 60})
    add(root.find(".//ReproductiveRates"), '<Brood n="2">40</Brood>')
    life, m = read(root)["plain"].life, vortex.read(root.find("Scenario"))
    assert_allclose(life.fecundity[::7, 0], m.births)
    assert_allclose(life.breeding.sexual_variance, m.variance)


@pytest.mark.parametrize(
    ("path", "text"),
    [
        ("K", "=100+GS1"),
        ("PercentBreed", "=(90-((80-70)*((N/K)^4)))*(N/(2+N))"),
        ("FemaleMort", "__import__('os')"),
        ("FemaleMort", "120"),
        ("EVBreed", "1,5"),
        ("EVMaleMort[@age='1']", "60"),
        ("BroodSize", "50"),
        ("Step", "Breed"),
        ("ST", "True"),
        ("Translocate", "True"),
        ("AvoidInbr", "True"),
        ("MaxNMates", "3"),
        ("Hermaphroditic", "True"),
        ("PopBase", "True"),
        ("Criteria", "=N<50"),
        ("Supplementation/FemalesAge[@age='0']", "2"),
        ("GlobalLocal", "Regional"),
        ("MaximumAge", "100000"),
        ("nYears", "1e9"),
        ("nRuns", "nan"),
        ("nPops", "2"),
    ],
)
def test_a_scenario_is_refused_by_name_and_the_next_is_the_baseline(read, path, text):
    root = project("wren", 5, 0)
    change(root, {path: text})
    with pytest.warns(jaxne.ReadWarning) as notes:
        scenarios = read(root)
    assert [*scenarios] == ["plain"]
    assert path.split("[")[0].split("/")[-1] in scenarios.refused["everything"]
    assert_states(" ".join(str(x.message) for x in notes), "'everything'", "'plain' ... baseline")


def test_unknown_elements_must_be_switched_off(read):
    root = project("wren", 0, 0, 0)
    for settings, value in zip(root.iter("Settings"), ("False", "", "7"), strict=True):
        add(settings, f"<Novel><Option>{value}</Option></Novel>")
    with pytest.warns(jaxne.ReadWarning, match="Option is '7'"):
        assert [*read(root)] == ["plain", "plain (scenario 2)"]
    change(root, {"UndocumentedOptions": "Q"})
    with pytest.raises(jaxne.ReadError, match="UndocumentedOptions"):
        read(root)


def test_a_release_that_fills_the_capacity_refuses_only_its_scenario(read):
    root = project("wren", 5, 0)
    change(root, {"Supplementation/MalesAge[@age='1']": 500})
    with pytest.warns(jaxne.ReadWarning):
        assert_states(read(root).refused["everything"], "503 ... 250")


WHOLE = (PROJECTS / "wren.xml").read_text()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (WHOLE[: len(WHOLE) // 2], "cut off"),
        ('<!DOCTYPE a [<!ENTITY b "c">]>' + WHOLE.replace(">plain<", ">&b;<"), "DOCTYPE"),
        (WHOLE.replace(">plain<", ">&b;<"), "undefined entity"),
        ("<a>" * 50 + "</a>" * 50, "16 levels"),
        ("<html></html>", "not a Vortex project"),
        (WHOLE.replace('Version="10.5.4.0"', 'Version="9.99"'), "9.99"),
    ],
    ids=lambda x: x[:12],
)
def test_a_file_that_is_no_whole_project_says_why(saved, content, cause):
    with pytest.raises(jaxne.ReadError, match=cause):
        jaxne.read_scenarios(saved(content, "project.xml"))
