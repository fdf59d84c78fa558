"""redbirdpy's shortest path to an image, on the mesh and optodes in an .npz file.

Its absorption Jacobian has the size and cost of a fluorescence one. Run by `speed.py peer`, with
a Python that has redbirdpy and pypardiso; this file needs nothing of fdot-prior.
"""

import sys
import time

import numpy as np

problem = np.load(sys.argv[1])
# redbirdpy takes pypardiso if it can import it.
if sys.argv[2] == "pypardiso":
    import pypardiso  # noqa: F401
else:
    sys.modules["pypardiso"] = None

import redbirdpy as rb  # noqa: E402


def inward(positions: np.ndarray) -> np.ndarray:
    radial = positions * (1, 1, 0)
    return -radial / np.linalg.norm(radial, axis=1, keepdims=True)


marks = [time.perf_counter()]
cfg, pairs = rb.meshprep(
    {
        "node": problem["points"],
        "elem": problem["cells"] + 1,
        "seg": np.ones(len(problem["cells"]), dtype=int),
        "prop": np.array([[0, 0, 1, 1], [*problem["optics"][:2], 0, problem["optics"][2]]]),
        "srcpos": problem["sources"],
        "srcdir": inward(problem["sources"]),
        "detpos": problem["detectors"],
        "detdir": inward(problem["detectors"]),
        "omega": 0,
    }
)
marks.append(time.perf_counter())
readings, fields = rb.runforward(cfg)[:2]
marks.append(time.perf_counter())
jacobian = rb.jacmuafast(pairs, fields, cfg["nvol"])
marks.append(time.perf_counter())
image = rb.reginv(jacobian, 0.01 * np.ravel(readings), 1e-10)
marks.append(time.perf_counter())

assert jacobian.shape == (readings.size, len(problem["points"])) and np.isfinite(image).all()
stages = zip(("meshprep", "runforward", "jacmuafast", "reginv"), np.diff(marks), strict=True)
print(f"redbirdpy {rb.__version__}:", ", ".join(f"{name} {s:.1f} s" for name, s in stages))
