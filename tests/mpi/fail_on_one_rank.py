"""The command line, with rank 1 out of memory while the others wait for it in a collective."""

import sys

from mpi4py import MPI

from fdot_prior.cli.main import main
from fdot_prior.light.forward_model import ForwardModel


def exhaust_memory(*_):
    raise MemoryError


if MPI.COMM_WORLD.rank == 1:
    ForwardModel.matvec = exhaust_memory
sys.exit(main())
