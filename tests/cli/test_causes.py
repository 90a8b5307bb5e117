import pytest

from tests.facts import states

HEADER = "population,from,to,survival,fecundity,census\n"
GOOD = "good,young,old,0.5,0,100\ngood,old,old,0.7,0,\ngood,old,young,0,1,\n"


@pytest.mark.parametrize(
    ("command", "old", "new", "sentence"),
    [
        ("analyze", "0.7", "NA", "'bad' ... survival ... 'old' ... 'old' ... missing"),
        ("analyze", "0,1,", "0,-1,", "'bad' ... fecundity ... 'old' ... 'young' ... -1"),
        ("analyze", "0.7", "70", "survival ... 'old' ... 70 ... percent"),
        ("analyze", "0.7", "1", "--balance all ... 'bad' ... 'old'"),
        ("sensitivity", "100", "", "'bad' ... census"),
    ],
)
def test_a_bad_status_names_its_population_and_value(run, tmp_path, command, old, new, sentence):
    path = tmp_path / "rates.csv"
    path.write_text(HEADER + GOOD + GOOD.replace("good", "bad").replace(old, new))
    done = run(command, path)
    assert done.code == 0
    assert states(done.err, sentence)
    assert "'good'" not in done.err
