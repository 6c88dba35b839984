"""One grid of vectors, in each container and layout."""

import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file, savemat

from dafoam_bc import InputError
from tests.reading.test_extraction import read

x, y = np.array([1.0, 2, 3, 4, 5]), np.array([0.1, 0.2, 0.3, 0.4])
X, Y = np.meshgrid(x, y)
u, v = X + Y, X * Y
LAYOUTS = {
    "grids": {"X": X, "Y": Y, "U": u, "V": v, "Re": 5600.0},
    "axes": {"x": x, "y": y, "u": u, "v": v},
    "transposed": {"x": x, "y": y, "u": u.T, "v": v.T},
    "points": {"points": np.c_[X.ravel(), Y.ravel()], "U": np.c_[u.ravel(), v.ravel()]},
    "vectors on a grid": {"x": x, "y": y, "velocity": np.stack([u, v], axis=-1)},
}


def write_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file[f"{'grid' if name in 'xyXY' else 'plane'}/{name}"] = values


WRITERS = {
    "p.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "p.mat": savemat,
    "structure.mat": lambda path, arrays: savemat(path, {"piv": arrays, "note": "run 3"}),
    "p.h5": write_hdf5,
}


def assert_the_grid(measured, count=20):
    own_x, own_y = measured.points[:, :2].T
    assert (
        np.count_nonzero(measured.kinds == "Ux")
        == np.count_nonzero(measured.kinds == "Uy")
        == count
    )
    assert len(np.unique(measured.points, axis=0)) == count
    expected = np.where(measured.kinds == "Ux", own_x + own_y, own_x * own_y)
    assert measured.values == pytest.approx(expected)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_in_each_container(tmp_path, name, layout):
    WRITERS[name](tmp_path / name, LAYOUTS[layout])
    assert_the_grid(read((tmp_path / name).rename(tmp_path / "no suffix")))


def test_a_square_grid_is_refused_until_its_axes_are_named(tmp_path):
    np.savez(tmp_path / "p.npz", x=x[:4], y=y, u=u[:, :4], v=v[:, :4])
    with pytest.raises(InputError, match="unclear how x.*axes"):
        read(tmp_path / "p.npz")
    assert_the_grid(read(tmp_path / "p.npz", axes=["y", "x"]), 16)


@pytest.mark.parametrize("version", [3, 4])
def test_netcdf_gives_its_axes_units_packing_and_gaps(tmp_path, version):
    packed = {name: np.round(100 * each[:, :4]).astype("i2") for name, each in (("u", u), ("v", v))}
    packed["u"][0, 0] = packed["v"][0, 0] = -1
    attributes = {"scale_factor": np.float64(10), "_FillValue": np.int16(-1), "units": "mm s-1"}
    with (netcdf_file if version == 3 else h5py.File)(tmp_path / "p.nc", "w") as file:
        for name, values in {"y": y, "x": x[:4], **packed}.items():
            if version == 4:
                file[name] = values
                file[name].attrs.update(attributes if name in packed else {})
                for dimension, axis in zip(file[name].dims, "yx" * (name in packed), strict=False):
                    dimension.attach_scale(file[axis])
                continue
            if name not in packed:
                file.createDimension(name, 4)
            own = file.createVariable(name, values.dtype, ("y", "x") if name in packed else (name,))
            own[:] = values
            for key, value in attributes.items() if name in packed else ():
                setattr(own, key, value)
    assert_the_grid(read(tmp_path / "p.nc"), 15)


def test_pivlabs_cells_are_snapshots_with_their_verdicts(tmp_path):
    def cells(values):
        found = np.empty((3, 1), object)
        found[:, 0] = [values] * 3
        return found

    arrays = {"x": 1000 * X, "y": 1000 * Y, "u_original": u, "v_original": v, "u_filtered": 0 * u}
    arrays |= {"typevector_original": 1 + 0 * u, "typevector_filtered": 1 + (X == 5)}
    contents = {name: cells(each) for name, each in arrays.items()}
    savemat(tmp_path / "p.mat", contents | {"units": "[mm] respectively [m/s]"})
    assert_the_grid(read(tmp_path / "p.mat", zones={"2": {}}), 16)


def test_other_names_and_bare_matrices_are_mapped(tmp_path):
    np.savez(tmp_path / "p.npz", a=X, b=Y, c=u, d=v)
    with pytest.raises(InputError, match=r"only a \(4, 5\), b"):
        read(tmp_path / "p.npz")
    assert_the_grid(read(tmp_path / "p.npz", columns={"x": "a", "y": "b", "Ux": "c", "Uy": "d"}))
    np.save(tmp_path / "m.npy", np.column_stack([each.ravel() for each in (X, Y, u, v)]))
    assert_the_grid(read(tmp_path / "m.npy", columns={"x": 1, "y": 2, "Ux": 3, "Uy": 4}))


def test_a_damaged_or_huge_file_is_refused_and_objects_are_passed_over(tmp_path):
    write_hdf5(tmp_path / "p.h5", LAYOUTS["axes"])
    with pytest.raises(InputError, match="no sound HDF5"):
        read(tmp_path / "cut.h5", (tmp_path / "p.h5").read_bytes()[:900])
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("u", (10**6, 10**6), "f8", chunks=(10, 10))
    with pytest.raises(InputError, match="past the limit"):
        read(tmp_path / "huge.h5")
    np.savez(tmp_path / "p.npz", settings=np.array({"lens": 50}), **LAYOUTS["axes"])
    assert_the_grid(read(tmp_path / "p.npz"))
