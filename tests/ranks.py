"""Starting Python on several MPI ranks."""

import os
import shutil
import subprocess
import sys
from pathlib import Path


def launch(ranks, *arguments):
    # A test process that has started MPI must not pass its own settings on to the launcher.
    inherited = ("PMI", "OMPI_MCA_ess", "OMPI_MCA_orte", "OMPI_APP", "OMPI_COMM", "OMPI_NUM")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(inherited)}
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [mpiexec, "-n", str(ranks), sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=280, env=environment)
