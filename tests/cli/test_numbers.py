import csv
import json
from pathlib import Path

import meshio
import numpy as np
import pytest
from lab import read_rows, reconstruct, run, sets, succeed, write_rows

pytestmark = pytest.mark.usefixtures("in_the_lab")

LESION_AMOUNT = 0.05 * np.pi * 4**2


def table(path):
    with Path(path).open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_a_known_factor_gives_dye_and_concentration():
    reconstruct("analysis.calibration=0.025")
    [lesion], tissues = table("out/inclusions.csv"), table("out/tissues.csv")
    assert float(lesion["dye"]) == pytest.approx(LESION_AMOUNT / 0.025, rel=0.08)
    assert [float(row["concentration"]) for row in tissues] == pytest.approx([0, 2], abs=0.4)
    fields = meshio.read("out/yield.vtu").point_data
    np.testing.assert_allclose(fields["concentration"], 40 * fields["yield"])


def test_a_series_is_calibrated_by_a_reference_whatever_the_instruments_gain():
    for name, strength in (("tube", 1), ("early", 0.5), ("late", 3)):
        write_rows(f"{name}.csv", read_rows() * [1, 1, 1, 70 * strength])
    succeed("reconstruct case.toml --out tube --no-figures --set data.file=tube.csv")
    keys = ["data.file=[early.csv, late.csv]", "data.times=[0, 60]"]
    keys += ["analysis.calibration.reference=tube", "analysis.calibration.dye=10"]
    said = succeed(f"reconstruct case.toml --out out --no-figures {sets(*keys)}")
    assert "pmol/mm" in said
    curve = [(float(row["time"]), float(row["dye"])) for row in table("out/inclusions.csv")]
    np.testing.assert_allclose(curve, [(0, 5), (60, 30)], rtol=0.02)
    rows = [(row["label"], row["frame"]) for row in table("out/tissues.csv")]
    assert rows == [("1", "1"), ("1", "2"), ("2", "1"), ("2", "2")]
    assert json.loads(Path("out/series.json").read_text())["frames"] == ["1-early", "2-late"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["analysis.calibration=-1"], "greater than 0"),
        (["analysis.calibration.reference=clean"], "give either dye"),
        (["analysis.calibration.dye=1"], "reference"),
        (["analysis.calibration.reference=gone", "analysis.calibration.dye=1"], "no such folder"),
        (["data.file=[data.csv, data.csv]", "data.times=[1]"], "2 files, but 1 times"),
        (["data.file=[data.csv, data.csv]", "data.times=[1, 1]"], "must rise"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    outcome = run(f"reconstruct case.toml --out out {sets(*keys)}")
    assert (outcome.status, Path("out").exists()) == (2, False)
    assert message in outcome.err
