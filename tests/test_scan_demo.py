import runpy
from pathlib import Path

import nibabel
import numpy as np
import pytest

DEMO = Path(__file__).parents[1] / "demos/scan_to_amounts.py"


def test_the_dye_is_found_in_its_organs(tmp_path):
    result = runpy.run_path(str(DEMO))["run"](tmp_path, size=2.0, figures=False)
    ball = 4 / 3 * np.pi * 3**3
    amounts = {tissue["name"]: tissue["amount"] for tissue in result.summary["tissues"]}
    assert sum(amounts.values()) == pytest.approx(ball * (0.04 + 2 * 0.02), rel=0.1)
    assert min(amounts["tumour"], amounts["kidneys"]) > 0.55 * 0.04 * ball > 10 * amounts["liver"]
    image, scan = (nibabel.load(tmp_path / f) for f in ("results/yield.nii.gz", "labels.nii.gz"))
    brightest = np.unravel_index(image.get_fdata().argmax(), image.shape)
    voxel = nibabel.affines.apply_affine(np.linalg.inv(scan.affine) @ image.affine, brightest)
    assert scan.dataobj[tuple(voxel.round().astype(int))] == 6
