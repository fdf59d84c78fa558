from mpi4py import MPI

import lab
import numpy as np
import pytest
import ufl
from dolfinx import fem

from fdot_prior import InputError, make_mesh


def integral(integrand, mesh):
    return fem.assemble_scalar(fem.form(integrand * ufl.dx(mesh)))


def test_a_shape_has_its_volume_and_no_labels():
    mesh, labels = make_mesh(MPI.COMM_SELF, shape="box", lengths=(2, 3, 4), size=1)
    assert integral(1, mesh) == pytest.approx(24)
    assert labels is None


def test_a_file_comes_in_mm_with_its_labels_in_place(tmp_path):
    lab.write_gmsh(tmp_path / "disc.msh", *lab.disc(24), scale=0.1)
    mesh, labels = make_mesh(MPI.COMM_SELF, file=tmp_path / "disc.msh", unit="cm")
    area = integral(labels - 1, mesh)
    centre = [integral((labels - 1) * x, mesh) / area for x in ufl.SpatialCoordinate(mesh)]
    assert area == pytest.approx(np.pi * lab.LESION_RADIUS**2, rel=0.03)
    assert centre == pytest.approx(lab.LESION, abs=0.1)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "needs mesh.file or mesh.shape"),
        ({"shape": "disc", "size": 1}, "a disc needs radius"),
        ({"shape": "disc", "radius": 5, "size": -1}, "mesh.size: must be greater than 0"),
        ({"shape": "disc", "radios": 5, "size": 1}, "mesh.radios"),
        ({"file": "absent.msh"}, "absent.msh"),
    ],
)
def test_bad_keys_are_named(keys, cause):
    with pytest.raises(InputError, match=cause):
        make_mesh(MPI.COMM_SELF, **keys)
