import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxne
from jaxne import ReadError, ReadWarning, read_genotypes
from jaxne.io.problems import LIMITS

pytestmark = pytest.mark.filterwarnings("ignore::jaxne.ReadWarning")

ALLELES = [[[1, 2], [3, 3]], [[2, 2], [-1, -1]], [[1, 1], [3, 12]], [[2, -1], [12, 12]]]
STAGES, YEARS = ("seed", "seed", "adult", "adult"), [2010, 2010, 2015, 2015]
SAMPLES = "name,stage,year\nd,adult,2015\nc,adult,2015\nb,seed,2010\na,seed,2010\n"
GENEPOP = """A title, with a comma
L1, L2
POP
seed_2010_1 , 0102 003003
seed_2010_2 , 0202
  000000
Pop
adult_2015_1, 0101\t003012
adult_2015_2, 0200 012012
"""
GENALEX = """2,4,2,2,2,,,,
A title,,,seed 2010,adult 2015,,,,
Ind,Pop,L1,,L2,,,X,Y
a,seed 2010,1,2,3,3,,1.5,2
b,seed 2010,2,2,0,0,,1.5,2
c,adult 2015,1,1,3,12,,1.5,2
d,adult 2015,2,0,12,12,,1.5,2
"""
PAIRS = """name,stage,year,L1_1,L1_2,L2_1,L2_2
a,seed,2010,1,2,3,3
b,seed,2010,2,2,NA,
c,adult,2015,1,1,3,12
d,adult,2015,2,-9,12,12
"""
SLASHES = """ID,L1,date,L2,Stage,Year
a,1/2,1/5/2010,3/3,seed,2010
b,2/2,1/5/2010,n/a,seed,2010
c,1/1,1/5/2015,3/12,adult,2015
d,2/.,1/5/2015,12/12,adult,2015
"""
VCF = """##fileformat=VCFv4.3
#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b c d
1 1 . A C,G . PASS . GT 1/2 2|2 1/1 2/.
1 2 . A C . LowQual . GT 0/1 0/1 0/1 0/1
1 3 . A B,C,D,E,F,G,H,I,J,K,L,M . . . GT:DP 3/3:9 .:0 |3|12:4 12/12
X 1 . A C . PASS . GT 0/1 1 0/0 0
""".replace(" ", "\t")


def headed(loci):
    return PAIRS.replace("L1_1,L1_2,L2_1,L2_2", loci)


TEXTS = {
    "genepop": GENEPOP,
    "genepop by lines": GENEPOP.replace("L1, L2", "L1\nL2"),
    "genalex": GENALEX,
    "genalex with tabs": GENALEX.replace(",", "\t"),
    "genalex with a title": "Made,today\n" + GENALEX,
    "pairs": PAIRS,
    "pairs turned": headed("L1_2,L1_1,L2_2,L2_1"),
    "pairs alike": headed("L1,L1,L2,L2"),
    "pairs from R": headed("L1,L1.1,L2,L2.1"),
    "pairs by letter": headed("L1a,L1b,L2a,L2b"),
    "pairs headed once": headed("L1,,L2,"),
    "slashes": SLASHES,
    "bars": SLASHES.replace("/", "|").replace("n|a", ".|."),
    "vcf": VCF,
}
SAVED = {
    "plain": str.encode,
    "gzipped": lambda text: gzip.compress(text.encode()),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
}


@pytest.fixture
def file(tmp_path):
    def write(content, name="genotypes.txt"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def assert_right(genotypes):
    assert_array_equal(genotypes.alleles, ALLELES)
    assert genotypes.stage == STAGES and genotypes.step.tolist() == YEARS


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("text", TEXTS)
def test_every_format_reads_alike(file, text, saved):
    samples = file(SAMPLES, "samples.csv") if text == "vcf" else None
    assert_right(read_genotypes(file(SAVED[saved](TEXTS[text])), samples))


def test_frames_parquet_and_the_sheets_of_a_workbook(file, tmp_path):
    frame, samples = pd.read_csv(file(PAIRS)), pd.read_csv(file(SAMPLES))
    assert_right(read_genotypes(frame))
    frame.to_parquet(tmp_path / "g.parquet")
    assert_right(read_genotypes(tmp_path / "g.parquet"))
    with pd.ExcelWriter(path := tmp_path / "g.xlsx") as book:
        samples.to_excel(book, sheet_name="samples", index=False)
        frame.drop(columns=["stage", "year"]).to_excel(book, sheet_name="calls", index=False)
    assert_right(read_genotypes(path, path))
    with pd.ExcelWriter(path, mode="a") as book:
        frame.to_excel(book, sheet_name="again", index=False)
    with pytest.raises(ReadError, match="all hold genotypes"):
        read_genotypes(path)
    assert_right(read_genotypes(path, genotypes_sheet="again"))


def test_samples_join_by_group_and_an_individual_may_be_caught_twice(file):
    groups = file("pop,stage,year\nadult_2015,adult,2015\nseed_2010,seed,2010\n", "groups.csv")
    assert_right(read_genotypes(file(GENEPOP), groups))
    twice = file("name,stage,year\na,seed,2010\na,adult,2020\nc,,\nz,seed,2010\n", "twice.csv")
    with pytest.warns(ReadWarning) as notes:
        found = read_genotypes(file(VCF), twice, interval=5)
    assert found.names == ("a", "a", "c") and found.stage == ("seed", "adult", None)
    assert found.step.tolist() == [0, 2, 0]
    assert_array_equal(found.alleles, np.array(ALLELES)[[0, 0, 2]])
    said = " ".join(str(x.message) for x in notes)
    assert "left out: 'b', 'd'" in said and "no genotype: 'z'" in said
    assert "1 that failed a filter, 1 with haploid calls" in said
    with pytest.raises(ReadError, match="2020.*whole step"):
        read_genotypes(file(VCF), twice, interval=3)
    with pytest.raises(ReadError, match="no name in common"):
        read_genotypes(file(GENEPOP), twice)


@pytest.mark.parametrize(
    ("calls", "zero", "alleles"),
    [
        ("0/1,0/0", None, [[0, 1], [0, 0]]),
        ("1/1,0/0", None, [[1, 1], [0, 0]]),
        ("1/2,0/0", None, [[1, 2], [-1, -1]]),
        ("120/0,098/98", None, [[120, -1], [98, 98]]),
        ("a/T,0/N", None, [[0, 1], [-1, -1]]),
        ("0/1,0/0", "missing", [[-1, 1], [-1, -1]]),
        ("1/2,0/0", "allele", [[1, 2], [0, 0]]),
    ],
)
def test_what_zero_means(file, recwarn, calls, zero, alleles):
    found = read_genotypes(file(f"name,L1,L2\na,{calls}\n"), zero=zero)
    assert found.alleles[0].tolist() == alleles
    assert any("0 is taken as" in str(x.message) for x in recwarn) == (zero is None)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (GENEPOP, "taken as stages and years"),
        (GENEPOP.replace("adult_2015_1", "seed_2010_1"), "'seed_2010_1' are repeated"),
        ("t\nL1\nmt\npop\na, 0102 01\nb, 0101 02\n", "haploid.*'mt'"),
        (SLASHES, "columns 'date' are not used"),
        (SLASHES.replace("date", "site"), "taken as one population"),
        (PAIRS, "A year is taken as one step"),
    ],
)
def test_assumptions_are_noted(file, text, note):
    with pytest.warns(ReadWarning, match=note):
        read_genotypes(file(text))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (GENEPOP.replace("0102 ", "102 "), "line 4: '102' has fewer digits"),
        (GENEPOP.replace("0200 012012", "0200 01020304"), "line 9.*another ploidy"),
        (GENEPOP.replace(" 012012", ""), "line 9: 1 genotypes, but 2 loci"),
        ("t\nL1\nL2\npop\na, 01 02\n", "only haploid or dominant"),
        (GENALEX.replace("2,4,2", "2,5,2"), "5 individuals, but has 4"),
        (GENALEX.replace("2,4,2", "3,4,2"), "3 loci, but has only 4 columns"),
        (GENALEX.replace("2,4,2", "1,4,2"), "does not name 1 loci"),
        ("1,1,1,1\nt\nInd,Pop,L1,,,\na,x,1,2,3,4\n", "ploidy of 4"),
        ("2,2,1,2\nt\nInd,Pop,B1,B2\na,x,1,0\nb,x,0,-1\n", "dominant"),
        ("name,B1,B2,B3,B4\na,1,0,1,1\nb,0,0,1,0\n", "dominant"),
        ("name,snp1,snp2,snp3,snp4\na,1,0,2,1\nb,0,2,1,0\n", "count of alleles"),
        (headed("L1_1,L1_2,L1_3,L1_4"), "another ploidy"),
        (headed("L1,L1,L1,L1"), "another ploidy"),
        (SLASHES.replace("3/12", "3/12/12"), "line 4, column 'L2'.*another ploidy"),
        (SLASHES.replace("a,1/2", "a,02-Jan"), "line 2.*a date that a spreadsheet made"),
        (PAIRS.replace("NA,", "fail,fail"), "line 3.*both numbers and 'FAIL'"),
        (PAIRS.replace("3,12", "3,12.4"), "'12.4' is not an allele"),
        (PAIRS.replace("b,seed", "a,seed"), "'a' is repeated"),
        (PAIRS.replace("b,seed,2010", "b,seed,"), "'b' has a stage but no year"),
        (VCF.replace("1/1", "1/1/2"), "line 3.*of 'c' has a ploidy of 3"),
        (VCF.replace("1/1", "1/3"), "allele 3, which ALT lacks"),
        (VCF.replace("1/1", "A/C"), "not one that VCF allows"),
        (VCF.replace("\tb\t", "\ta\t"), "'a' is repeated"),
        (VCF[:-4], "line 6.*cut off"),
        (gzip.compress(VCF.encode())[:-12], "cut off or damaged"),
        ("from,to,survival\n1,1,0.5\n", "is not Genepop, GenAlEx or VCF"),
        ("", "is empty"),
    ],
    ids=lambda x: x[:24] if isinstance(x, str) else "gzip",
)
def test_refusals_name_the_cause(file, content, cause):
    with pytest.raises(ReadError, match=cause):
        read_genotypes(file(content))


def test_a_vcfs_names_may_be_in_a_code_page(file):
    assert read_genotypes(file(VCF.replace("\td\n", "\tdé\n").encode("cp1252"))).names[3] == "dé"


def test_a_vcf_is_refused_at_its_limit(file, monkeypatch):
    monkeypatch.setitem(LIMITS, "calls", 7)
    with pytest.raises(ReadError, match="limit of 7 calls"):
        jaxne.read_genotypes(file(VCF))
