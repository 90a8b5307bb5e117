import numpy as np
import pytest

from jaxne.io import ReadError, read
from tests.io.helpers import assert_rates

TEXT = (
    '"matF","SpeciesAccepted","Authors","ProjectionInterval","matU","matC","MatrixClassAuthor"\n'
    '"[0 2 0 0]","Poa annua","A; B","1; 2; 0.8889","[0.1 0 0.5 0.9]","[0 0 0 1]","[seed||adult]"\n'
    '"[NA]","Poa annua","C; D",NA,"[0.5]","[0]",NA\n'
)


def test_matrices_are_read_row_by_row_and_metadata_is_carried(saved):
    collection = read(saved(TEXT))
    assert list(collection.names) == ["Poa annua #1", "Poa annua #2"]
    assert_rates(collection, [[0.1, 0], [0.5, 0.9]], [[0, 2], [0, 1]], ["seed", "adult"])
    assert_rates(collection, [[0.5]], [[np.nan]], ["1"], index=1)
    assert list(collection.metadata["ProjectionInterval"]) == ["1; 2; 0.8889", None]


@pytest.mark.parametrize("cell", ["[0.1 0 0.5]", "[0.1 0 0.5 0.9", "[0.1 0 x 0.9]"])
def test_a_broken_matrix_names_its_cell(saved, cell):
    with pytest.raises(ReadError, match="line 2, column 'matU'"):
        read(saved(TEXT.replace("[0.1 0 0.5 0.9]", cell)))
