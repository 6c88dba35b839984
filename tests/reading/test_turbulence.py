"""Columns of k and of the turbulence intensity."""

import numpy as np
import pytest

from dafoam_bc.errors import Faults
from dafoam_bc.reading.extraction import read_measurements
from dafoam_bc.reading.tables.source import Account, DataFile
from dafoam_bc.reading.tables.units import Reference


def read(folder, headings, row, **keys):
    """Each kind's value and sigma, and the account."""
    path = folder / "probes.csv"
    path.write_text(f"x,y,{headings}\n1,0.1,{row}\n2,0.3,{row}\n")
    faults, account = Faults(), Account(path)
    found = read_measurements(
        DataFile(path, **keys), np.array([np.nan, np.nan, 0]), faults, account
    )
    faults.raise_any()
    return dict(zip(found.kinds, zip(found.values, found.sigma, strict=True), strict=True)), account


@pytest.mark.parametrize(
    ("headings", "row", "kind", "expected"),
    [
        ("k", "0.2", "k", (0.2, np.nan)),
        ("TKE [cm^2/s^2],TKE_err", "2000,100", "k", (0.2, 0.01)),
        ("k/Uref^2", "0.05", "k", (0.2, np.nan)),
        ("Turbulent kinetic energy (m²/s²),sigma_k", "0.2,0.01", "k", (0.2, 0.01)),
        ("TI [%],sigma_TI [%]", "12,1", "TI", (0.12, 0.01)),
        ("turbulence intensity", "0.12", "TI", (0.12, np.nan)),
        ("Tu", "12", "TI", (0.12, np.nan)),
    ],
)
def test_init_finds_them_and_a_plain_sigma_is_not_theirs(tmp_path, headings, row, kind, expected):
    keys = {"reference": Reference(speed=2), "is_proposed": True}
    found, account = read(tmp_path, f"Ux,sigma,{headings}", f"1.5,0.03,{row}", **keys)
    assert found["Ux"] == (1.5, 0.03)
    assert found[kind] == pytest.approx(expected, nan_ok=True)
    is_a_guess = kind == "TI" and "%" not in headings
    assert list(account.read[kind].assumed) == ["unit"] * is_a_guess
    again = read(tmp_path, f"Ux,sigma,{headings}", f"1.5,0.03,{row}", read=account.read, **keys)[0]
    assert again[kind] == pytest.approx(expected, nan_ok=True)


def test_a_study_fits_them_only_if_it_names_them_or_they_stand_alone(tmp_path):
    assert read(tmp_path, "Ux,k,TI", "1.5,0.2,0.1")[0].keys() == {"Ux"}
    assert read(tmp_path, "Ux,k,TI", "1.5,0.2,0.1", columns={"k": "k"})[0].keys() == {"Ux", "k"}
    assert read(tmp_path, "k,sigma", "0.2,0.01")[0] == {"k": (0.2, 0.01)}


@pytest.mark.parametrize("headings", ["i,j,k", "a,b,k+", "a,b,k [W/mK]"])
def test_other_columns_called_k_are_left_alone(tmp_path, headings):
    assert read(tmp_path, f"Ux,{headings}", "1.5,1,1,1", is_proposed=True)[0].keys() == {"Ux"}
