import csv
import gzip
import json
from dataclasses import replace
from pathlib import Path

import meshio
import nibabel
import numpy as np
import pytest
from synthetic_results import block, bump, make_result

from fdot_prior.analysis.result import NodalImage
from fdot_prior.errors import InputError
from fdot_prior.io.output.results import RESULT_FILES, load_result, write_result


def labelled_result(dim, **options):
    """In centimetres, away from the origin, with labels and a node that no cell uses."""
    plain = block((20, 10, 30)[:dim], 5, corner=(5, -40, 70))
    mesh = replace(
        plain,
        points=np.vstack([plain.points, [900, 900, 70]]),
        cell_labels=np.arange(len(plain.cells)) % 3,
        node_labels=np.arange(len(plain.points) + 1) % 2,
        midside_nodes=np.array([[len(plain.points), 0, 1]]),
        unit="cm",
    )
    values = mesh.points @ [1e-5, 2e-5, 3e-5]
    seen = bump(mesh, mesh.points[0], 9)
    return make_result(mesh, values, truth=2 * values, sensitivity=seen, **options)


@pytest.fixture(params=[2, 3])
def result(request, tmp_path):
    made = labelled_result(request.param)
    write_result(made, tmp_path)
    return made


@pytest.mark.parametrize("name", ["yield.vtu", "yield.xdmf"])
def test_meshio_reads_the_input_mesh_and_the_fields(result, tmp_path, name):
    read = meshio.read(tmp_path / name)
    np.testing.assert_allclose(read.points, result.mesh.points / 10)
    assert read.cells[0].type == {2: "triangle", 3: "tetra"}[result.mesh.dim]
    np.testing.assert_array_equal(read.cells[0].data, result.mesh.cells)
    np.testing.assert_array_equal(read.cell_data["label"][0], result.mesh.cell_labels)
    fields = {"yield": result.values, "sensitivity": result.sensitivity, "truth": result.truth}
    np.testing.assert_equal(read.point_data, {**fields, "node_label": result.mesh.node_labels})


def test_vtk_reads_the_vtu(result, tmp_path):
    import pyvista

    grid = pyvista.read(tmp_path / "yield.vtu")
    assert grid.active_scalars_name == "yield"
    np.testing.assert_array_equal(grid["yield"], result.values)
    np.testing.assert_array_equal(grid.cell_connectivity, result.mesh.cells.ravel())


def test_nifti_voxels_lie_at_their_place_in_millimetres(result, tmp_path):
    image = nibabel.load(tmp_path / "yield.nii.gz")
    with gzip.open(tmp_path / "yield.nii.gz") as file:
        assert nibabel.Nifti1Header.diagnose_binaryblock(file.read(348)) == ""
    assert image.header.get_xyzt_units()[0] == "mm"
    assert image.header["qform_code"] == image.header["sform_code"] == 1
    np.testing.assert_allclose(image.get_qform(), image.get_sform())
    places = nibabel.affines.apply_affine(image.affine, np.argwhere(np.ones(image.shape)))
    np.testing.assert_allclose(image.get_fdata().ravel(), places @ [1e-5, 2e-5, 3e-5], rtol=1e-5)
    body = result.mesh.points[result.mesh.vertices]
    assert np.all(np.ptp(places, axis=0) >= np.ptp(body, axis=0) - image.header.get_zooms())


def test_readings_name_their_optodes(result, tmp_path):
    with (tmp_path / "fit.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert (rows[0]["source"], rows[0]["detector"]) == ("a", "2")
    assert not rows[-1]["source"].startswith("=")
    assert [float(row["predicted"]) for row in rows] == pytest.approx(result.fit.predicted)
    assert [int(row["outlier"]) for row in rows] == result.fit.outlier.tolist()


def test_camera_readings_are_image_stacks(tmp_path):
    result = labelled_result(3, cameras=True)
    write_result(result, tmp_path)
    with np.load(tmp_path / "fit.npz") as stacks:
        assert np.isnan(stacks["measured"][0, 0, 0])
        assert stacks["measured"][1, 2, 3] == result.fit.measured[20 + 2 * 5 + 3 - 1]
        assert np.argwhere(stacks["outlier"]).tolist() == [[0, 1, 0]]


@pytest.mark.parametrize("cameras", [False, True])
@pytest.mark.parametrize("dim", [2, 3])
def test_round_trip(tmp_path, dim, cameras):
    result = labelled_result(dim, cameras=cameras)
    write_result(result, tmp_path)
    assert {file.name for file in tmp_path.iterdir()} <= set(RESULT_FILES)
    loaded = load_result(tmp_path)
    np.testing.assert_allclose(loaded.mesh.points, result.mesh.points, rtol=1e-15)
    for name in ("cells", "cell_labels", "node_labels", "midside_nodes", "unit"):
        np.testing.assert_equal(getattr(loaded.mesh, name), getattr(result.mesh, name))
    for name in ("values", "sensitivity", "truth", "summary"):
        np.testing.assert_equal(getattr(loaded, name), getattr(result, name))
    np.testing.assert_equal(vars(loaded.fit), vars(result.fit))
    np.testing.assert_equal(vars(loaded.sources), {**vars(result.sources), "origin": "sources"})
    assert (loaded.detectors is None) == cameras


def test_a_refined_image_has_its_own_file_and_is_read_back(tmp_path):
    fine = replace(block((20, 10), 8), cell_labels=np.arange(128) % 3, unit="cm")
    x = fine.points[:, 0]
    write_result(replace(labelled_result(2), refined=NodalImage(fine, x, x / 20, None)), tmp_path)
    assert {file.name for file in tmp_path.iterdir()} <= set(RESULT_FILES)
    vtu, loaded = meshio.read(tmp_path / "yield_refined.vtu"), load_result(tmp_path).finest
    np.testing.assert_allclose(vtu.point_data["yield"], 10 * vtu.points[:, 0])
    np.testing.assert_equal((loaded.values, loaded.sensitivity, loaded.truth), (x, x / 20, None))
    for name in ("points", "cells", "cell_labels", "node_labels", "unit"):
        np.testing.assert_equal(getattr(loaded.mesh, name), getattr(fine, name))


def test_the_summary_is_strict_json(tmp_path):
    odd = {"misfit": np.float32("nan"), "extra": {1: (Path("a"), np.array([np.inf, 2]))}}
    write_result(labelled_result(2, **odd), tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert summary["misfit"] is None
    assert summary["extra"] == {"1": ["a", [None, 2]]}


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("summary.json", None, "not a result folder"),
        ("summary.json", lambda data: data[:50], r"summary\.json.*damaged"),
        ("summary.json", lambda data: b"[]", "no format number"),
        ("summary.json", lambda data: b'{"format": 2}', "format 2.*Upgrade"),
        ("yield.h5", None, r"yield\.h5.*missing"),
        ("yield.h5", lambda data: data[:5000], r"yield\.h5.*damaged"),
    ],
)
def test_a_damaged_result_is_named(tmp_path, name, damage, message):
    write_result(labelled_result(2), tmp_path)
    file = tmp_path / name
    if damage:
        file.write_bytes(damage(file.read_bytes()))
    else:
        file.unlink()
    with pytest.raises(InputError, match=message):
        load_result(tmp_path)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match=r"nowhere.*no such folder"):
        load_result(tmp_path / "nowhere")


def test_a_stored_result_of_format_1_opens_whole():
    folder = Path(__file__).with_name("result_format_1")
    result, vtu = load_result(folder), meshio.read(folder / "yield.vtu")
    np.testing.assert_array_equal(result.mesh.points, vtu.points)
    np.testing.assert_array_equal(result.mesh.cells, vtu.cells[0].data)
    fields = {"yield": result.values, "sensitivity": result.sensitivity, "truth": result.truth}
    np.testing.assert_equal(fields, vtu.point_data)
    table = np.loadtxt(folder / "fit.csv", delimiter=",", skiprows=1, usecols=(2, 3, 4))
    np.testing.assert_equal(
        table.T, [result.fit.measured, result.fit.predicted, result.fit.outlier]
    )
    for name in ("sources", "detectors"):
        path = folder / f"placed_{name}.csv"
        positions = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2, 3))
        np.testing.assert_array_equal(getattr(result, name).positions, positions)
    assert result.summary["nodes"] == len(result.values)
    assert result.summary["measurements"] == len(table)


def test_the_tables_hold_the_summarys_numbers_and_keep_names_as_text(tmp_path):
    sheet = block((30, 30), 30)
    labels = (sheet.points[sheet.cells].mean(axis=1)[:, 0] > 10).astype(int)
    mesh = replace(sheet, cell_labels=labels, label_names={1: '=liver, "left"'})
    result = make_result(mesh, bump(mesh, (20, 12, 0), 2))
    result.summary["inclusions"][0]["intervals"] = {"center": [[1, 2, 3], [4, 5, 6]]}
    write_result(result, tmp_path)
    [inclusion], tissues = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        for name in ("inclusions.csv", "tissues.csv")
    )
    numbers = [float(inclusion[key]) for key in ("x", "y", "y_low", "y_high", "amount")]
    assert numbers == pytest.approx([20, 12, 2, 5, 4 * np.pi / np.log(2)], rel=0.01)
    assert [(row["label"], row["name"]) for row in tissues] == [
        ("0", ""),
        ("1", '\'=liver, "left"'),
    ]
    assert load_result(tmp_path).mesh.label_names == mesh.label_names


def test_an_empty_image_has_tables_with_their_headers(tmp_path):
    write_result(make_result(block((4, 5), 2), np.zeros(9)), tmp_path)
    assert (tmp_path / "inclusions.csv").read_text().startswith("inclusion,x,y,z,amount,")
    [body] = csv.DictReader((tmp_path / "tissues.csv").read_text().splitlines())
    assert (body["name"], float(body["volume"])) == ("body", pytest.approx(20))
