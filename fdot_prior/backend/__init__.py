"""PETSc's solvers, MPI, and the versions of the libraries."""
