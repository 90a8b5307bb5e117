"""Integral projection models, as ipmr, IPMpack and spreadsheets keep them."""

import struct

import numpy as np
import pytest

from jaxne import analyze
from jaxne.io import ReadError, read
from tests.io.helpers import (
    R,
    assert_growth,
    assert_rates,
    csv,
    kernels,
    member,
    r_frame,
    rda,
    rds,
    read_noting,
    workbook,
)

pytestmark = pytest.mark.filterwarnings("ignore::jaxne.ReadWarning")

SIZE, P, F = kernels(60)


def test_p_and_f_are_one_population_of_individuals(saved):
    path = saved(rds({"sub_kernels": {"P": P, "F": F}}), "ipm.rds")
    collection, notes = read_noting(path)
    assert list(collection.names) == ["ipm"]
    assert member(collection).model == "individuals"
    assert_growth(collection, 1.0544)
    ratio = analyze(collection, generation_time="interval").ne_ratio_limit
    assert ratio == pytest.approx(0.2567, abs=5e-5)
    assert "fst" in notes and "number of bins" in notes
    with pytest.raises(ReadError, match="drop --fecundity-entries"):
        read(path, fecundity_entries="1:2-")


def test_wherever_they_are_kept(saved, tmp_path):
    for path in (
        saved(rda(P=P, F=F, K=P + F), "a.RData"),
        saved(rds({"Fmatrix": F, "Pmatrix": P}), "b.rds"),
        workbook(tmp_path / "c.xlsx", F=F.tolist(), P=P.tolist()),
        saved(csv([["P"], *P, [], ["F"], *F])),
    ):
        collection = read(path)
        assert_rates(collection, P, F)
        assert (len(collection), member(collection).model) == (1, "individuals")


def test_the_most_bins(saved):
    _, p, f = kernels(1000)
    assert_rates(read(saved(rds({"P": p, "F": f}, bytes), "a.rds")), p, f)


def test_ipmr_names_its_bins_and_its_years(saved):
    domain = [{"height": np.array([0.0, 60, 60])}] * 3
    model = {"sub_kernels": {"P": P, "F_2031": F, "F_2032": 2 * F}, "pop_state": {"n": P}}
    collection = read(saved(rds(model | {"proto_ipm": r_frame(domain=domain)}), "a.rds"))
    assert list(collection.metadata["year"]) == [2031, 2032]
    assert_rates(collection, P, 2 * F, [f"size {x}" for x in SIZE], index=1)


def test_ipmpack_has_its_discrete_stages_first(saved):
    slots = {"meshpoints": SIZE[1:], "names.discrete": ("seeds",), "class": ("IPMmatrix",)}
    objects = {"Pmatrix": R(P, slots), "Fmatrix": R(F, slots), "Cmatrix": R(F, slots)}
    collection = read(saved(rda(**objects), "a.RData"))
    assert_rates(collection, P, 2 * F, ["seeds", *(f"size {x}" for x in SIZE[1:])])
    assert member(collection).per_stage["clonal_fraction"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    "more", [{"go_discrete": F[:1], "leave_discrete": F[:, :1]}, {"F_clonal": F}]
)
def test_no_part_of_a_life_cycle_is_dropped(saved, more):
    with pytest.raises(ReadError, match=next(iter(more))):
        read(saved(rds({"sub_kernels": {"P": P, "F": F} | more}), "a.rds"))


def test_the_ages_of_one_model_are_not_populations(saved):
    parts = {"sub_kernels": {"P_0": P, "F_0": F, "P_1": P, "F_1": F}}
    assert list(read(saved(rds(parts), "a.rds")).names) == ["0", "1"]
    with pytest.raises(ReadError, match="P = P, F = F"):
        read(saved(rds(R(parts, {"class": ("age_x_size_ipm", "list")})), "a.rds"))


def test_elasticities_are_no_kernels(saved):
    collection, notes = read_noting(saved(rda(P=P, F=F, P_elas=P, F_elas=F), "a.RData"))
    assert len(collection) == 1
    assert "'P_elas', 'F_elas' are left out" in notes


def test_populations_may_still_be_named_p_and_f(saved):
    whole = np.array([[0.2, 1.5], [0.5, 0.6]])
    collection = read(saved(rds({"P": whole, "F": whole}), "a.rds"), fecundity_entries="1:2")
    assert list(collection.names) == ["P", "F"]


def test_a_stray_p_does_not_replace_u(saved):
    collection, notes = read_noting(saved(rda(U=P, F=F, P=P / 2), "a.RData"))
    assert_rates(collection, P, F)
    assert member(collection).model == "genes"
    assert "'P' are left out" in notes


def ipmr(kernels, templates, **indices):
    """A simple model, in which a kernel whose template ends in an index has parameter sets."""
    uses = [name.rpartition("_")[2] in indices for name in templates]
    flags = struct.pack(f">{len(uses) + 2}i", 10, len(uses), *uses)
    own = [indices if x else np.array([np.nan]) for x in uses]
    proto = r_frame(kernel_id=templates, uses_par_sets=flags, par_set_indices=own)
    model = {"sub_kernels": kernels, "proto_ipm": proto}
    return rds(R(model, {"class": ("simple_di_det_ipm", "ipmr_ipm", "list")}))


def test_the_parts_of_one_ipmr_model_are_added_up(saved):
    parts = {"P_stay": P / 4, "P_grow": 3 * P / 4, "F_seed": F / 2, "F_clonal": F / 2}
    collection, notes = read_noting(saved(ipmr(parts, tuple(parts)), "a.rds"))
    assert len(collection) == 1
    assert_rates(collection, P, F)
    assert "F_seed + F_clonal" in notes


def test_and_so_are_those_of_each_parameter_set(saved):
    parts = {"P": P, "F_bud": F, "F_seed_2031": F, "F_seed_2032": 2 * F}
    content = ipmr(parts, ("P", "F_bud", "F_seed_yr"), yr=np.array([2031, 2032]))
    collection = read(saved(content, "a.rds"))
    assert list(collection.metadata["year"]) == [2031, 2032]
    assert_rates(collection, P, 2 * F)
    assert_rates(collection, P, 3 * F, index=1)


def test_parts_with_nothing_to_join_them_are_not_populations(saved):
    with pytest.raises(ReadError, match="'F_seed', 'F_clonal'.*Add up"):
        read(saved(rds({"P": P, "F_seed": F, "F_clonal": F}), "a.rds"))


def test_a_model_saved_without_its_kernels(saved):
    with pytest.raises(ReadError, match="return_sub_kernels = TRUE"):
        read(saved(rds({"sub_kernels": np.array([np.nan])}), "a.rds"))
