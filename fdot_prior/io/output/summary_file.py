"""`summary.json` and `series.json`: strict JSON with a format number."""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fdot_prior.analysis.summary import Summary
from fdot_prior.errors import bad_input
from fdot_prior.io.output.folder import SUMMARY, recover

FORMAT = 1


def write_json(path: Path, contents: Mapping[str, object]) -> None:
    plain = _plain({"format": FORMAT, **contents})
    path.write_text(json.dumps(plain, indent=2, allow_nan=False) + "\n")


def read_summary(folder: Path) -> Summary:
    path = folder / SUMMARY
    if not folder.is_dir():
        raise bad_input(folder, "there is no such folder. Name the folder that holds a result")
    if not path.is_file():
        recover(folder)
    if not path.is_file():
        inside = ", ".join(sorted(file.parent.name for file in folder.glob(f"*/{SUMMARY}"))[:5])
        hint = f". Name one of the results in it: {inside}" if inside else ""
        raise bad_input(folder, f"this is not a result folder: it has no {SUMMARY}{hint}")
    try:
        summary = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise bad_input(path, f"the file is damaged or unreadable ({error})") from error
    version = summary.get("format") if isinstance(summary, dict) else None
    if not isinstance(version, int):
        raise bad_input(path, "this is not the summary of a result: it has no format number")
    if version > FORMAT:
        raise bad_input(
            path, f"the result has format {version}, but we read up to {FORMAT}. Upgrade fdot-prior"
        )
    return summary


def _plain(value: object) -> object:
    """`value` in the types of strict JSON, which has null for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value
