"""Which of the named arrays in a VTK or XDMF file holds the tissue labels."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Ints
from fdot_prior.findings import report

log = logging.getLogger(__name__)

# In order of preference, and without regard to case, punctuation or a plural s.
_NAMES = [
    *("label", "tissue", "region", "material", "subdomain", "domain", "celltag", "meshtag", "tag"),
    *("tissueid", "regionid", "materialid", "matid", "cellentityid", "gmshphysical", "meditref"),
    *("nametoread", "cellmarker", "marker", "attribute", "nodelabel"),
]

Arrays = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Labels:
    origin: str = ""
    on_cells: Ints | None = None
    on_nodes: Ints | None = None

    def of_cells(self, chosen: Ints) -> Ints | None:
        return None if self.on_cells is None else self.on_cells[chosen]


def find_labels(path: Path, on_cells: Arrays, on_nodes: Arrays, any_name: bool = False) -> Labels:
    """With `any_name`, a cell array of whole numbers will do whatever it is called."""
    for name in _usual_names(on_cells) or (on_cells if any_name else ()):
        if (labels := as_labels(path, repr(name), on_cells[name])) is not None:
            return Labels(f"the cell array {name!r}", on_cells=labels)
    for name in _usual_names(on_nodes):
        if (labels := as_labels(path, repr(name), on_nodes[name])) is not None:
            return Labels(f"the point array {name!r}", on_nodes=labels)
    if on_cells:
        log.info("%s: to take tissues from one of %s, name it 'label'", path, ", ".join(on_cells))
    return Labels()


def _usual_names(arrays: Arrays) -> list[str]:
    plain = {re.sub("[^a-z]", "", name.lower()).removesuffix("s"): name for name in arrays}
    return [plain[name] for name in _NAMES if name in plain]


def as_labels(path: Path, name: str, values: np.ndarray) -> Ints | None:
    if values.size == len(values) and np.all((values == values.round()) & (abs(values) < 1e15)):
        return values.ravel().astype(np.int64)
    message = f"{path}: {name} does not hold whole numbers, so it is not taken as tissue labels"
    report("labels-not-whole", "note", message)
    return None
