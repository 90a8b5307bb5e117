"""The fast parser against rdata, on the files that R itself wrote for rdata's own tests."""

import numpy as np
import pytest
import rdata

from jaxne.io.formats import r_files
from jaxne.io.formats.opening import unpacked

WRITTEN_BY_R = sorted(
    (path for path in (rdata.TESTDATA_PATH / "generated").iterdir() if "__xdr__" in path.name),
    key=str,
)


def plain(value):
    items = [plain(x) for x in value.items] if value.kind == "list" else list(value.items)
    return value.kind, items, {name: plain(x) for name, x in value.attributes.items()}


def test_the_parsers_agree_and_the_rest_falls_to_rdata():
    compared = 0
    for path in WRITTEN_BY_R:
        content = unpacked(path.read_bytes(), path.name)
        try:
            fast = r_files.parse_binary(content, 5 if content.startswith(b"RDX") else 0, path.name)
        except r_files.Unsupported:
            assert r_files.objects(content, path.name, "x")
        else:
            np.testing.assert_equal(
                plain(fast), plain(r_files.parse_with_rdata(content, "")), path.name
            )
            compared += 1
    assert compared > 100


@pytest.mark.parametrize(
    "name", ["altrep_compact_intseq", "altrep_compact_realseq", "altrep_wrap_real", "named_matrix"]
)
def test_compact_vectors_and_matrices_have_rdatas_values(name):
    (path,) = (x for x in WRITTEN_BY_R if x.name == f"test_{name}__xdr__version_3.rds")
    value = r_files.objects(unpacked(path.read_bytes(), name), name, "x")["x"]
    np.testing.assert_array_equal(
        value.matrix() if value.is_matrix else value.items, rdata.read_rds(path)
    )
