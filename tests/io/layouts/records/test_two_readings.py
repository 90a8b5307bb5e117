"""Records that have two plausible readings: each is asked about, or is settled by the file."""

import numpy as np
import pytest

from jaxne import analyze
from jaxne.io import ReadError, read
from jaxne.io.problems import ResultInDoubt
from tests.io.helpers import (
    R,
    assert_rates,
    assert_same,
    csv,
    growth_rates,
    has_note,
    in_each_format,
    member,
    r_frame,
    rds,
    read_noting,
)

pytestmark = pytest.mark.filterwarnings("ignore::jaxne.ReadWarning")


def tagged(header, *counted):
    """A table with a tag for each individual, from how many there are of each kind."""
    rows = [row for count, row in counted for _ in range(count)]
    return "\n".join([f"tag,{header}", *(f"{k},{row}" for k, row in enumerate(rows, 1)), ""])


def assert_result(collection, growth, ne):
    """To three figures, at a census of 1,000."""
    assert growth_rates(collection) == pytest.approx([growth], abs=5e-4)
    assert analyze(collection.with_census(1000)).ne_interval == pytest.approx([ne], abs=0.5)


ONE_STEP = "stage2031,stage2032,recruits2031"
FLOWERING = (8, "flo,flo,1"), (6, "flo,veg,2"), (6, "flo,dead,0")
NA_FOR_NONE = tagged(
    ONE_STEP,
    (20, "veg,veg,NA"),
    (8, "veg,flo,NA"),
    (11, "veg,dead,NA"),
    (1, "veg,veg,3"),
    *FLOWERING,
)


class TestMissingOffspring:
    @pytest.mark.parametrize("header", [ONE_STEP, "stage,fate,recruits"])
    def test_one_stray_count_does_not_set_a_stages_fecundity(self, saved, header):
        path = saved(NA_FOR_NONE.replace(ONE_STEP, header))
        with pytest.raises(ReadError, match="39 of the 40.*'veg'.*--missing-offspring zero"):
            read(path, recruit_stage="veg")
        assert_result(read(path, recruit_stage="veg", missing_offspring="zero"), 1.0196, 431)
        with pytest.warns(ResultInDoubt, match="1 of the 40 records of 'veg'"):
            unknown = read(path, recruit_stage="veg", missing_offspring="unknown")
        assert member(unknown).fecundity[0, 0] == 3

    @pytest.mark.parametrize(
        "veg",
        [
            [(9, "veg,flo,NA"), (9, "veg,dead,NA")],
            [(9, "veg,flo,2"), (4, "veg,veg,NA"), (3, "veg,dead,NA")],
            [(5, "veg,flo,2"), (5, "veg,veg,0"), (8, "veg,dead,NA")],
        ],
        ids=["no count at all", "no zero", "none for the dead"],
    )
    def test_other_signs_that_na_means_none(self, saved, veg):
        with pytest.raises(ReadError, match="--missing-offspring"):
            read(saved(tagged(ONE_STEP, *veg, *FLOWERING)), recruit_stage="veg")

    def test_a_subsample_with_its_zeros_is_not_asked_about(self, saved):
        veg = (30, "veg,veg,NA"), (10, "veg,flo,0"), (5, "veg,dead,3")
        collection = read(saved(tagged(ONE_STEP, *veg, *FLOWERING)), recruit_stage="veg")
        assert member(collection).fecundity[0].tolist() == [1, 1]

    def test_nor_is_a_year_in_which_nothing_was_counted(self, saved):
        header = "stage2030,stage2031,stage2032,recruits2030,recruits2031"
        path = saved(tagged(header, (9, "a,a,a,NA,2"), (9, "a,a,dead,NA,1")))
        assert member(read(path)).fecundity.item() == 1.5


class TestRecruitStage:
    SURVIVORS = (
        *((18, "1,1,0"), (8, "1,2,0"), (14, "1,dead,0"), (4, "2,1,0"), (10, "2,2,1")),
        *((4, "2,3,0"), (2, "2,dead,0"), (6, "3,3,1"), (3, "3,2,1"), (1, "3,dead,0")),
    )

    def test_a_rare_class_that_no_survivor_enters(self, saved):
        path = saved(tagged(ONE_STEP, *self.SURVIVORS, (1, "9,3,0")))
        with pytest.raises(ReadError, match="--recruit-stage"):
            read(path)
        assert_result(read(path, recruit_stage="1"), 1.028, 330)

    @pytest.mark.parametrize(("name", "count"), [("giant", 2), ("seedling", 2), ("tiny", 30)])
    def test_its_name_or_its_numbers_may_speak_for_it(self, saved, name, count):
        path = saved(tagged(ONE_STEP, *self.SURVIVORS, (count, f"{name},1,0")))
        if name == "giant":
            with pytest.raises(ReadError, match="--recruit-stage"):
                read(path)
        else:
            assert member(read(path)).fecundity[3].any()

    def test_new_individuals_may_speak_against_the_lowest_number(self, saved):
        with pytest.raises(ReadError, match="--recruit-stage"):
            read(saved(tagged(ONE_STEP, *self.SURVIVORS, (20, ",2,0"))))


#: The stages and the recruits of a plot's plants, in three years.
PLOT = [
    *(("y--", "000"), ("yy-", "000"), ("ygg", "000"), ("ygg", "011"), ("ygg", "000")),
    *[("yyy", "000")] * 5,
    *(("g--", "000"), ("gg-", "000")),
    *[("ggg", "111")] * 3,
    *[("ggg", "000")] * 5,
]


def two_plots(west_years=(0, 1), status="census_status", words=("measured", "dead")):
    """A long history of two like plots, of which the west is visited only in these years."""
    rows = [["plot_id", "plant_id", "year", "stage", "recruits", status]]
    for plot, years in (("east", (0, 1, 2)), ("west", west_years)):
        for k, (stages, born) in enumerate(PLOT):
            for year in years:
                stage = {"y": "young", "g": "grown"}.get(stages[year], "NA")
                own = [stage, "NA", words[1]] if stage == "NA" else [stage, born[year], words[0]]
                rows.append([plot, f"{plot}{k}", 2031 + year, *own])
                if stage == "NA":
                    break
    return rows


def as_wide(rows):
    """The same history with columns for each year."""
    header, *body = rows
    plants = {}
    for plot, plant, year, *own in body:
        plants.setdefault((plot, plant), {})[year] = own
    years = range(2031, 2034)
    wide = [[*header[:2], *(f"{x}{year}" for year in years for x in header[3:])]]
    for names, own in plants.items():
        wide.append([*names, *(x for year in years for x in own.get(year, ["NA"] * 3))])
    return wide


class TestDeaths:
    @pytest.mark.parametrize("shape", [list, as_wide])
    @pytest.mark.parametrize(
        "status",
        [{}, {"status": "alive", "words": (1, 0)}, {"status": "Dead", "words": ("N", "Y")}],
    )
    def test_beside_a_status_a_plot_that_was_given_up_has_no_fates(self, saved, shape, status):
        collection, notes = read_noting(saved(csv(shape(two_plots(**status)))))
        assert_result(collection, 1.079, 474)
        assert has_note(notes, "'west' after 2032", "18 individuals")

    @pytest.mark.parametrize("shape", [list, as_wide])
    def test_with_no_marks_it_is_asked_about(self, saved, shape):
        path = saved(csv(shape(two_plots())))
        with pytest.raises(ReadError, match="'west' after 2032.*--empty-plots unvisited"):
            read(path, status_column="none")
        assert_same(read(path, status_column="none", empty_plots="unvisited"), read(path))
        assert growth_rates(read(path, empty_plots="died")) == pytest.approx([0.848], abs=5e-4)

    def test_columns_under_other_headings_can_be_named(self, saved):
        text = csv(two_plots(status="estado", words=("viva", "muerta")))
        path, tags = saved(text.replace("plot_id", "parcela")), "parcela,plant_id"
        with pytest.raises(ReadError, match="'parcela'.*--empty-plots"):
            read(path, id_column=tags)
        with pytest.raises(ReadError, match="--dead.*'muerta'"):
            read(path, id_column=tags, status_column="estado")
        named = read(path, id_column=tags, status_column="estado", dead="muerta")
        assert_same(named, read(saved(csv(two_plots()))))

    def test_a_plot_that_missed_a_year_gives_no_survival_across_it(self, saved):
        rows = two_plots(west_years=(0, 2))
        alone = read(saved(csv(row for row in rows if row[0] != "west")))
        for options in ({}, {"status_column": "none"}):
            found = read(saved(csv(rows)), **options)
            np.testing.assert_allclose(member(found).survival, member(alone).survival)

    def test_small_plots_empty_by_chance(self, saved):
        rows = [row[:5] for row in two_plots(west_years=(0, 1, 2))]
        quadrats = [rows[0], *([f"q{row[1]}", *row[1:]] for row in rows[1:])]
        assert_same(read(saved(csv(quadrats))), read(saved(csv(rows))))

    def test_many_scattered_losses_beside_a_status_are_asked_about(self, saved):
        header, *body = two_plots(west_years=(0, 1, 2))
        lost = [["east", f"lost{k}", 2031, "young", 0, "measured"] for k in range(5)]
        path = saved(csv([header, *body, *lost]))
        with pytest.raises(ReadError, match="8 deaths.*5 other.*--status-column.*--dead dead,NA"):
            read(path)
        unknown = read(path, status_column="census_status")
        assert member(unknown).survival[:, 0].sum() == pytest.approx(28 / 32)
        assert member(read(path, dead="dead,NA")).survival[:, 0].sum() == pytest.approx(28 / 37)

    def test_a_death_beside_a_living_stage(self, saved):
        rows = ["1,1,a,ok,1", "1,2,a,dead,1", "2,1,a,ok,1", "2,2,a,ok,1", "2,3,a,ok,1"]
        path = saved("\n".join(["id,year,stage,plant_status,recruits", *rows]))
        with pytest.raises(ReadError, match="line 3.*--died before.*--died after"):
            read(path)
        assert member(read(path, died="before")).survival.item() == pytest.approx(2 / 3)
        assert member(read(path, died="after")).survival.item() == pytest.approx(3 / 4)
        final = saved(path.read_text().replace("1,1,a,ok", "1,1,a,dead"))
        assert member(read(final)).survival.item() == pytest.approx(3 / 4)

    def test_a_status_gives_the_fates_that_are_missing(self, saved):
        text = tagged("stage,fate,status,recruits", (3, "a,a,ok,1"), (1, "a,NA,dead,1"))
        assert member(read(saved(text))).survival.item() == 0.75


FRUITS = "stage2031,stage2032,fruits2031"
MOTHERS = (
    (4, "seedling,adult,0"),
    (6, "seedling,dead,0"),
    (14, "adult,adult,6"),
    (6, "adult,dead,6"),
)
NEW_SEEDLINGS = tagged(FRUITS, *MOTHERS, (10, ",seedling,NA"))


class TestAnonymousRecruits:
    def test_new_seedlings_are_shared_by_fruits(self, saved):
        collection = read(saved(NEW_SEEDLINGS), offspring_column="fruits")
        assert_rates(collection, [[0, 0], [0.4, 0.7]], [[0, 0.5], [0, 0]])
        assert growth_rates(collection) == pytest.approx([0.918], abs=5e-4)

    def test_fruits_as_recruits_are_far_from_the_counts(self, saved):
        with pytest.warns(ResultInDoubt, match=r"1\.94.*0\.933"):
            read(saved(NEW_SEEDLINGS), offspring_column="fruits", offspring_are="recruits")

    def test_with_no_new_individuals_fruits_are_doubted(self, saved):
        path = saved(tagged(FRUITS, *MOTHERS))
        with pytest.warns(ResultInDoubt, match="'fruits'.*--offspring-are"):
            read(path, offspring_column="fruits")
        with pytest.raises(ReadError, match="no new individuals"):
            read(path, offspring_column="fruits", offspring_are="effort")

    def test_seeds_are_asked_about(self, saved):
        path = saved(NEW_SEEDLINGS.replace("fruits", "seeds"))
        with pytest.raises(ReadError, match="120 'seeds'.*10 new.*--offspring-are effort"):
            read(path, offspring_column="seeds")
        shared = read(path, offspring_column="seeds", offspring_are="effort")
        assert member(shared).fecundity[0, 1] == pytest.approx(0.5)

    def test_new_individuals_in_several_stages(self, saved):
        path = saved(tagged(FRUITS, *MOTHERS, (10, ",seedling,"), (5, ",adult,")))
        with pytest.raises(ReadError, match="10 in 'seedling', 5 in 'adult'.*--recruit-stage"):
            read(path, offspring_column="fruits")
        for stages, expected in (("seedling", [0.5, 0]), ("seedling,adult", [0.5, 0.25])):
            found = read(path, offspring_column="fruits", recruit_stage=stages)
            assert member(found).fecundity[:, 1] == pytest.approx(expected)

    def test_plots_that_are_added_or_given_up_change_no_fecundity(self, saved):
        kept = [(n, f"old,{row}") for n, row in (*MOTHERS, (10, ",seedling,"))]
        others = (20, "left,adult,,6"), (9, "added,,seedling,"), (9, "added,,adult,")
        path = saved(tagged(f"plot,{FRUITS}", *kept, *others))
        found = read(path, offspring_column="fruits", empty_plots="unvisited")
        assert_rates(found, [[0, 0], [0.4, 0.7]], [[0, 0.5], [0, 0]])

    def test_a_tally_counts_its_new_individuals(self, saved):
        rows = [f"{n},{row}" for n, row in (*MOTHERS, (10, ",seedling,"))]
        options = {"offspring_column": "fruits", "tally_column": "n", "births_are": "per-parent"}
        found = read(saved("\n".join([f"n,{FRUITS}", *rows])), **options)
        assert member(found).fecundity[0, 1] == pytest.approx(0.5)

    def test_each_site_and_year_shares_its_own(self, saved):
        rng, stages = np.random.default_rng(0), ["seedling", "small", "large"]
        rows, plants = [], {site: dict(enumerate(stages * 10)) for site in "AB"}
        for year, site in ((year, site) for year in range(4) for site in "AB"):
            for tag, stage in plants[site].items():
                rows.append([site, tag, year, stage, rng.poisson(3 * stages.index(stage))])
            left = {k: stages[rng.integers(1, 3)] for k in plants[site] if rng.random() < 0.8}
            plants[site] = left | {
                100 * (year + 1) + k: "seedling" for k in range(rng.integers(3, 9))
            }
        path = saved(csv([["site", "tag", "year", "stage", "flowers"], *rows]))
        found = read(path, offspring_column="flowers", year_column="year")
        for k, (site, year) in enumerate(zip(*found.metadata.values(), strict=True)):
            now = [row for row in rows if (row[0], row[2]) == (site, year)]
            new = sum((row[0], row[2], row[3]) == (site, year + 1, "seedling") for row in rows)
            flowers = np.array([np.mean([x[4] for x in now if x[3] == stage]) for stage in stages])
            expected = new * flowers / sum(row[4] for row in now)
            assert member(found, k).fecundity[0] == pytest.approx(expected)


class TestDoubts:
    def test_rates_that_fit_the_counts_raise_none(self, saved, recwarn):
        text = NEW_SEEDLINGS.replace("fruits", "recruits").replace(",6", ",0.5")
        read(saved(text))
        assert not any(x.category is ResultInDoubt for x in recwarn)

    def test_the_yearly_counts_of_records_with_fates(self, saved):
        rows = [
            (n, f"{year},a,{fate},3") for year in (1, 2, 3) for n, fate in ((8, "a"), (2, "dead"))
        ]
        with pytest.warns(ResultInDoubt, match=r"3\.8 against 1\b"):
            read(saved(tagged("year,stage,fate,recruits", *rows)))

    def test_a_tag_that_is_missing(self, saved):
        text = "id,year,stage,recruits\n1,1,a,1\n１,2,a,1\nNA,1,a,1\n2,1,a,1\n2,2,a,1\n"
        with pytest.warns(ResultInDoubt, match="line 4, column 'id'"):
            assert member(read(saved(text))).survival.item() == pytest.approx(2 / 3)

    def test_a_survival_from_few_known_fates(self, saved):
        text = tagged("stage,fate,recruits", (3, "a,a,1"), (1, "a,dead,1"), (40, "a,NA,1"))
        with pytest.warns(ResultInDoubt, match="survival.*4 of the 44 records of 'a'"):
            read(saved(text))


class TestLefko:
    HEADER = "popid,individ,year2,feca1,alive1,stage1,feca2,alive2,stage2,feca3,alive3,stage3"
    KINDS = (
        (6, "A,1,2001,0,1,Sdl,2,1,Lg,9,1,Lg"),
        (2, "A,2,2002,7,1,Lg,1,1,Lg,0,0,NotAlive"),
        (3, "A,3,2001,0,0,NotAlive,0,1,Sdl,5,1,Lg"),
        (7, "A,4,2001,0,0,NotAlive,0,1,Sdl,0,0,NotAlive"),
    )
    RATES = np.array([[[0.75, 0.3], [0, 0]], [[0, 0], [1.75, 0]]])

    @pytest.mark.parametrize("options", [{}, {"offspring_column": "feca", "recruit_stage": "Sdl"}])
    def test_this_years_stage_goes_to_next_years(self, tmp_path, options):
        rows = [line.split(",") for line in tagged(self.HEADER, *self.KINDS).split()]
        for path in in_each_format(rows, tmp_path):
            assert_rates(read(path, **options), *self.RATES, ["Lg", "Sdl"])

    def test_its_populations_and_years(self, saved):
        more = [(n, "B" + row[1:]) for n, row in self.KINDS]
        path = saved(tagged(self.HEADER, *self.KINDS, *more))
        assert list(read(path).names) == ["A", "B"]
        assert list(read(path, year_column="year").metadata["year2"]) == [2001, 2002] * 2

    def test_an_individual_that_fits_no_stage_is_refused(self, saved):
        with pytest.raises(ReadError, match="line 2, column 'stage3'"):
            read(saved(tagged(self.HEADER, *self.KINDS).replace("9,1,Lg", "9,1,NoMatch")))

    def test_a_factors_levels_order_the_stages_unless_the_columns_are_named(self, saved):
        header, *rows = (line.split(",") for line in tagged(self.HEADER, *self.KINDS).split())
        columns, levels = (
            dict(zip(header, zip(*rows, strict=True), strict=True)),
            ("Sdl", "Sm", "Lg"),
        )
        codes = np.array([levels.index(x) + 1 for x in columns["stage2"]])
        columns["stage2"] = R(codes, {"levels": levels, "class": ("factor",)})
        path = saved(rds(r_frame(**columns)), "a.rds")
        assert_rates(read(path), *np.flip(self.RATES, (1, 2)), ["Sdl", "Lg"])
        names = {"stage_column": "stage2", "fate_column": "stage3", "offspring_column": "feca2"}
        assert_rates(read(path, **names, dead="NotAlive"), *self.RATES, ["Lg", "Sdl"])
