import numpy as np
import pytest

from dafoam_bc.errors import Faults
from dafoam_bc.reading.extraction import read_measurements
from dafoam_bc.reading.tables.source import Account, DataFile


def read(tmp_path, headings, **keys):
    (path := tmp_path / "rake.csv").write_text(f"x,y,{headings}\n1,2,3,4\n2,2,5,6\n")
    account = Account(path)
    source = DataFile(path, density=2.0, **keys)
    return read_measurements(source, np.array([np.nan, np.nan, 0]), Faults(), account), account


@pytest.mark.parametrize("other", ["Ux", "p", "k"])
def test_a_study_that_names_only_its_file_leaves_a_total_pressure_out_and_says_so(tmp_path, other):
    measured, account = read(tmp_path, f"{other},p_total [Pa]")
    assert (set(measured.kinds), account.unused) == ({other}, ["p_total [Pa]"])


@pytest.mark.parametrize(
    ("headings", "keys"),
    [
        ("p_total [Pa],sigma", {}),
        ("Total pressure (Pa),Ux", {"is_proposed": True}),
        ("tube [Pa],Ux", {"columns": {"p_total": 3}}),
    ],
)
def test_it_is_read_if_it_stands_alone_or_is_proposed_or_named(tmp_path, headings, keys):
    measured, _ = read(tmp_path, headings, **keys)
    assert measured.values[measured.kinds == "p_total"].tolist() == [1.5, 2.5]


def test_a_heading_that_may_mean_a_reference_pressure_is_marked_as_assumed(tmp_path):
    assert read(tmp_path, "p0 [Pa],Ux", is_proposed=True)[1].read["p_total"].assumed == ["name"]
