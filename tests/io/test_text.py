import numpy as np
import pytest

from tvrestore.io.formats.text_matrix import read_matrix

KERNEL = [[1, 2, 1], [2, 5, 2], [0, 2, 3]]


def read(tmp_path, text):
    (tmp_path / "psf.csv").write_text(text)
    return read_matrix(tmp_path / "psf.csv").tolist()


@pytest.mark.parametrize(
    "text",
    [
        ",0,1,2\n0,1,2,1\n1,2,5,2\n2,0,2,3\n",
        "0,1,2\n1.0,2.0,1.0\n2.0,5.0,2.0\n0.0,2.0,3.0\n",
        "   0  1  2\n0  1  2  1\n1  2  5  2\n2  0  2  3\n",
        '"","V1","V2","V3"\n"1",1,2,1\n"2",2,5,2\n"3",0,2,3\n',
        '"V1" "V2" "V3"\n"1" 1 2 1\n"2" 2 5 2\n"3" 0 2 3\n',
        "k = [1 2 1; 2 5 2; 0 2 3];\n",
        "```csv\n1,2,1\n2,5,2\n0,2,3\n```\n",
        "[1,2,1;\n 2,5,2;\n 0,2,3]",
        "array([[1, 2, 1], [2, 5, 2],\n [0, 2, 3]])",
    ],
)
def test_other_programs_layouts(tmp_path, text):
    assert read(tmp_path, text) == KERNEL


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,1,2\n1,2,1\n2,5,2\n0,2,3\n", "column numbers"),
        ("0,1,2,1\n1,2,5,2\n2,0,2,3\n", "row numbers"),
        ("NaN,NaN,NaN\n2,5,2\n0,2,3\n", "NaN"),
        ("400\t800\t400\n800\t1,600\t800\n400\t800\t400\n", "thousands"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, text)


def test_a_flat_list_is_a_square_unless_it_is_a_profile(tmp_path):
    with pytest.warns(UserWarning, match="3 rows of 3"):
        assert read(tmp_path, ",".join(map(str, np.ravel(KERNEL)))) == KERNEL
    assert np.shape(read(tmp_path, "1 3 6 8 9 8 6 3 1")) == (1, 9)
