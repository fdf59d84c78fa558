"""What this machine offers."""

import psutil


def memory() -> float:
    """This machine's memory, in bytes."""
    return psutil.virtual_memory().total
