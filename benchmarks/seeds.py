"""The command line of the benchmarks that run over random seeds."""

import argparse
import logging
from pathlib import Path


def seed_range(text: str) -> range:
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


def seed_parser(description: str | None) -> argparse.ArgumentParser:
    """For `seeds` and `folder`. It also silences the warnings."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("seeds", type=seed_range, help="such as 1-40, both included")
    parser.add_argument("folder", type=Path, help="simulated inputs are kept here, and reused")
    logging.disable(logging.WARNING)
    return parser
