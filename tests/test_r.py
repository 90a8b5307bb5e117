"""The function of docs/r.md, under R itself."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jaxne

PAGE = Path(__file__).parents[1] / "docs" / "r.md"


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_the_r_function_gives_the_numbers_of_analyze(tmp_path):
    code = re.search(r"```r\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[1]
    (tmp_path / "a.R").write_text(code + 'cat(sprintf("%.12g", result$ne))')
    program = {"JAXNE": str(Path(sys.executable).with_name("jaxne"))}
    said = subprocess.check_output(
        ["Rscript", tmp_path / "a.R"], env=os.environ | program, text=True
    )
    meadow = jaxne.read(Path(jaxne.__file__).parent / "data" / "herb.csv", census=200)[0]
    life = meadow.replace(breeding=jaxne.Breeding(selfing=0.8), counted="adults")
    assert float(said.splitlines()[-1]) == pytest.approx(float(jaxne.analyze(life).ne), rel=1e-9)
