"""Published files, which are not distributed: set JAXNE_SAMPLE_DATA to the folder that has them."""

import os
from pathlib import Path

import pytest

from jaxne.io import read
from tests.io.helpers import assert_same, member

pytestmark = pytest.mark.filterwarnings("error")


def sample(name):
    folder = os.environ.get("JAXNE_SAMPLE_DATA")
    if not folder or not Path(folder, name).exists():
        pytest.skip(f"{name} is not in JAXNE_SAMPLE_DATA")
    return Path(folder, name)


def test_the_whole_of_compadre():
    collection = read(sample("COMPADRE_v.5.0.1.RData"))
    assert (len(collection), collection.stage_counts.max()) == (9121, 60)
    assert "1; 2; 0.8889" in collection.metadata["ProjectionInterval"]


@pytest.mark.parametrize("name", ["compadre-flat.csv", "Compadre.rda"])
def test_the_layouts_of_one_sample_agree(name):
    assert_same(read(sample(name)), read(sample("CompadreLegacy.rda")))


def test_rage_and_popbio():
    assert member(read(sample("mpm1.rda"))).fecundity[0, 3] == 45.6
    hudsonia = read(sample("hudsonia.rda"), fecundity_entries="1-2:3-6")
    assert list(hudsonia.names) == ["A85", "A86", "A87", "A88"]
    teasel = member(read(sample("teasel.rda"), fecundity_entries="*:flowering"))
    assert (teasel.survival[1, 0], teasel.fecundity[0, 5]) == pytest.approx((0.966, 322.38), 1e-4)
