import numpy as np
import pytest

from dafoam_bc.foam.io.lists import ListReader


@pytest.mark.parametrize(
    ("text", "width", "expected"),
    [
        (b"3(1 2 3)", 1, [1, 2, 3]),
        (b"\r\n\r\n3 // three\r\n(\r\n1\r\n\r\n2 /* two */ 3e0\r\n)", 1, [1, 2, 3]),
        (b"(1 2)", 1, [1, 2]),
        (b"3{7}", 1, [7, 7, 7]),
        (b"2{(1 2 3)}", 3, [[1, 2, 3]] * 2),
        (b"2( (1 2 3)\n(4 5 6) )", 3, [[1, 2, 3], [4, 5, 6]]),
        (b"0()", 3, []),
    ],
)
def test_lists_are_read_in_each_ascii_form(tmp_path, text, width, expected):
    reader = ListReader.open(tmp_path, b"/* { */ FoamFile{format ascii;// odd\nclass list;}" + text)
    assert reader.numbers("scalar", width).tolist() == expected


@pytest.mark.parametrize("arch", ['arch "LSB;label=64;scalar=64";', ""])
def test_sixty_four_bit_labels_are_read(tmp_path, arch):
    labels = np.array([41, 5, 2**33], "<i8")
    data = f"FoamFile {{ format binary; {arch} }}\n3\n(".encode() + labels.tobytes() + b")"
    assert ListReader.open(tmp_path, data).numbers("label").tolist() == labels.tolist()
