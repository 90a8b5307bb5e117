"""The shapes in which people keep genotypes: read, or refused by name."""

import gzip
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxne import ReadError, ReadWarning, read_genotypes
from jaxne.io.markers import genepop
from jaxne.io.problems import LIMITS
from tests.io.helpers import R, csv, r_factor, r_frame, rda, rds, workbook

pytestmark = pytest.mark.filterwarnings("ignore::jaxne.ReadWarning")

ALLELES = np.sort(np.random.default_rng(0).integers(1, 3, (12, 6, 2)))
NAMES, LOCI = [f"p{k}" for k in range(12)], [f"snp{k}" for k in range(1, 7)]
STAGES = ("rosette",) * 6 + ("flowering",) * 6
VCF = "##fileformat=VCFv4.4\n#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b c d\n".replace(
    " ", "\t"
)


def table(write=lambda a, b: f"{a}/{b}"):
    rows = zip(NAMES, STAGES, ALLELES, strict=True)
    return [["name", "stage", *LOCI], *([a, b, *(write(*x) for x in own)] for a, b, own in rows)]


def blocks(*groups, separator="Pop"):
    lines = (f"{separator}\n" + "".join(f"{x} , 0102 003004\n" for x in own) for own in groups)
    return "title\nA\nB\n" + "".join(lines)


def assert_right(genotypes):
    assert_array_equal(genotypes.alleles - genotypes.alleles.min(), ALLELES - 1)
    assert genotypes.stage == STAGES


@pytest.mark.parametrize("write", ["{}:{}".format, lambda a, b: " AG"[a] + " AG"[b]])
def test_calls_with_colons_or_of_two_letters(saved, write):
    rows = table(write)
    assert_right(read_genotypes(saved(csv(rows))))
    rows[1][2:5] = "NA", "NN" if rows[1][2].isalpha() else "-9:-9", ""
    assert (read_genotypes(saved(csv(rows))).alleles[0, :3] == -1).all()


def test_a_time_or_a_country_is_no_locus(saved):
    more = [["hour", "country"], *[["12:30", "AT"]] * 12]
    paired = [[x for cell in row for x in cell.split("/")] for row in table()]
    paired[0][2:] = [f"{locus}_{k}" for locus in LOCI for k in (1, 2)]
    for rows in (table(), paired):
        assert_right(read_genotypes(saved(csv(a + b for a, b in zip(more, rows, strict=True)))))


def test_counts_of_alleles_are_read_once_the_user_says_so(saved):
    rows = table(lambda a, b: a + b - 2)
    with pytest.raises(ReadError, match="calls='counts'"):
        read_genotypes(saved(csv(rows)))
    assert_right(read_genotypes(saved(csv(rows)), calls="counts"))
    samples = saved(rds(r_frame(name=tuple(NAMES), stage=r_factor(*STAGES))), "samples.rds")
    counts = ALLELES.sum(-1) - 2
    bare = [[name, *row] for name, row in zip(NAMES, counts, strict=True)]
    plink = [["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE", *LOCI]]
    for content in (
        csv([["", *LOCI], *bare]),
        csv([LOCI, *bare], " "),
        csv(plink + [[1, row[0], 0, 0, 1, 2, *row[1:]] for row in bare], " "),
        rds(R(counts, {"dimnames": [tuple(NAMES), tuple(LOCI)]})),
    ):
        assert_right(read_genotypes(saved(content), samples, calls="counts"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,a,b\nx,0,1\ny,2,3\nz,1,2\n", "line 3.*'3'"),
        ("name,a,b\nx,0,1\ny,-1,0\n", "Add 1"),
        ("name,a,b\nx,1/2,1/1\n", "drop calls"),
    ],
)
def test_what_is_no_count_is_refused(saved, text, cause):
    with pytest.raises(ReadError, match=cause):
        read_genotypes(saved(text), calls="counts")


def test_r_data_frames(saved):
    columns = {name: tuple(own) for name, *own in zip(*table(), strict=True)}
    assert_right(read_genotypes(saved(rds(r_frame(**columns)))))
    names = columns.pop("name")
    frame = R(columns, {"class": ("data.frame",), "row.names": names})
    found = read_genotypes(saved(rda(year=np.array([2031]), calls=frame)))
    assert_right(found)
    assert found.names == names


def test_a_second_column_may_tell_a_mother_from_her_seed(saved):
    ids = [["ID", "OffID"], *([k % 6, k // 6] for k in range(12))]
    text = csv(a + b[1:] for a, b in zip(ids, table(), strict=True))
    assert_right(read_genotypes(saved(text)))
    with pytest.raises(ReadError, match="repeated"):  # the same individuals, typed twice
        read_genotypes(saved(text.replace("OffID", "PlateID")))


@pytest.mark.parametrize("group", ["Nan", "Na", "NAN", "Null"])
def test_a_group_may_be_named_like_a_missing_value(saved, group):
    text = csv(table()).replace("stage", "pop").replace("flowering", group)
    samples = saved(f"group,stage\nrosette,rosette\n{group},flowering\n", "samples.csv")
    assert_right(read_genotypes(saved(text), samples))


@pytest.mark.parametrize(
    ("text", "samples"),
    [
        (blocks(["ind1", "ind2"], ["ind3", "ind4"]), {("ind2", 0), ("ind4", 0)}),
        (blocks(["ind1", "ind2"], ["ind1", "ind2"]), {("ind2 #1", 0), ("ind2 #2", 0)}),
        (
            blocks(["a 1", "a 2005"], ["a 3", "a 2020"], ["b 1", "b 2020"]),
            {("a", 2005), ("a", 2020), ("b", 2020)},
        ),
        (blocks(["a 1", "a 2005"], ["b 1", "b 2020"]), {("a", 2005), ("b", 2020)}),
        (blocks(["a", "a"], ["a", "a"], ["b", "b"]), {("a", 0), ("b", 0)}),
        (blocks(["a1", "a2"], ["b1", "b2"], separator="Pop2"), {("a", 0), ("b", 0)}),
    ],
    ids=range(6),
)
def test_each_genepop_block_is_a_sample(saved, text, samples):
    found = read_genotypes(saved(text))
    assert {*zip(found.stage, found.step.tolist(), strict=True)} == samples


def test_a_call_that_failed_its_own_filter_is_missing(saved):
    site = "1 1 . A T . PASS . GT:DP:FT 0/1:3:LowGQ 1/1:9:PASS 0/0:9:. 0/1\n".replace(" ", "\t")
    with pytest.warns(ReadWarning, match="1 calls.*FT"):
        found = read_genotypes(saved(VCF + site))
    assert found.alleles[:, 0].tolist() == [[-1, -1], [1, 1], [0, 0], [0, 1]]


def test_genalex_with_regions_and_with_sizes_that_disagree(saved):
    rows = ["a,north,1,2,,s0", "a,north,1,1,,s1", "b,north,2,2,,s2"]
    text = "\n".join(["1,3,2,2,1,1,3", "t,,,a,b,,north", "Pop,Region,A,,,Ind", *rows, ""])
    with pytest.warns(ReadWarning) as notes:
        found = read_genotypes(saved(text))
    assert (found.stage, found.names) == (("a", "a", "b"), ("s0", "s1", "s2"))
    assert not any("line 1" in str(note.message) for note in notes)
    with pytest.warns(ReadWarning, match="line 1.*1, 2.*2, 1"):
        read_genotypes(saved(text.replace("1,3,2,2,1", "1,3,2,1,2")))


TWO_ROWS = [[name, 1, *own[:, k]] for name, own in zip(NAMES, ALLELES, strict=True) for k in (0, 1)]
RUN_TOGETHER = [[1, *(f"{a}{b}" for a, b in own)] for own in ALLELES]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (csv([["", "", *LOCI], *TWO_ROWS], "\t"), "STRUCTURE.*read.structure"),
        (csv(TWO_ROWS, " "), "STRUCTURE"),
        (csv([["id", "pop", "a1", "a2", "b1", "b2", "c1", "c2"], *TWO_ROWS]), "STRUCTURE"),
        (
            csv([LOCI, *([x, 1, *y.ravel()] for x, y in zip(NAMES, ALLELES, strict=True))], " "),
            "STRUCTURE",
        ),
        (csv([[1, 6, 2, 1], *([x] for x in LOCI), *RUN_TOGETHER], " "), "FSTAT.*read.fstat"),
        ("*,*,*,plate1\nAlleleID,CallRate,RepAvg,p1\n5|F|0,1,1,0\n", "DArT.*gl2genepop"),
        (rds(R(None, {"class": ("genind",)})), "genind_to_genepop"),
        (rds(np.arange(3)), "no data frame"),
        (b"\x6c\x1b\x01\x00\xff", "PLINK.*--recode vcf"),
    ],
    ids=range(9),
)
def test_other_formats_are_named_with_the_call_that_converts_them(saved, content, cause):
    with pytest.raises(ReadError, match=cause):
        read_genotypes(saved(content))


def test_markdown_is_no_individual(saved):
    header, *rows = table()
    ruled = "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * 8, *rows])
    for text in (f"```csv\n{csv(table())}```\n", f"Here:\n\n~~~\n{csv(table())}~~~", ruled):
        assert_right(read_genotypes(saved(text)))
    fenced = read_genotypes(saved(f"```\n{blocks(['a1', 'a2'])}```\n"))
    assert fenced.alleles.tolist() == [[[1, 2], [3, 4]]] * 2


@pytest.mark.parametrize(
    "text",
    [VCF + "\n" * 100, VCF + "##\n" * 100, blocks(["a1"]) + "\n" * 100, "\r" * 100],
    ids=range(4),
)
def test_lines_with_no_genotypes_have_a_limit(saved, monkeypatch, text):
    monkeypatch.setitem(LIMITS, "lines", 50)
    with pytest.raises(ReadError, match="limit of 50 lines"):
        read_genotypes(saved(gzip.compress(text.encode())))


def peak_bytes(path):
    tracemalloc.start()
    genotypes = read_genotypes(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return genotypes, peak


def test_one_long_allele_does_not_set_the_size_of_all(saved):
    rows = [["name", *(f"L{k}" for k in range(50))], *([f"p{k}", *["A/G"] * 50] for k in range(20))]
    rows[1][1] = "A/" + "C" * 5000
    genotypes, peak = peak_bytes(saved(csv(rows)))
    assert genotypes.alleles[:2, 0].tolist() == [[0, 1], [0, 2]]
    assert peak < 20 * 50 * 5000


def test_genepop_is_parsed_in_batches(saved, monkeypatch):
    monkeypatch.setattr(genepop, "_BATCH", 1000)
    alleles = np.random.default_rng(0).integers(1, 100, (100, 300, 2))
    rows = (f"p{k}, " + " ".join(f"{a:02}{b:02}" for a, b in own) for k, own in enumerate(alleles))
    text = "\n".join(["t", ",".join(f"L{k}" for k in range(300)), "Pop", *rows])
    genotypes, peak = peak_bytes(saved(text))
    assert_array_equal(genotypes.alleles, alleles)
    assert peak < 15 * len(text)


def test_a_markdown_fence_is_not_an_individual(saved, tmp_path):
    quoted = saved('"```csv",,,,,,,\n' + csv(table()) + '"```",,,,,,,\n')
    sheet = workbook(tmp_path / "calls.xlsx", calls=[["```csv"], *table(), ["```"]])
    for path in (quoted, sheet):
        assert_array_equal(read_genotypes(path).alleles, ALLELES)
