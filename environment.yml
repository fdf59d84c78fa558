# `make` builds this by itself. By hand: PIP_NO_DEPS=1 conda env create -f environment.yml
# The variable keeps pip from replacing conda's packages; this file has no way to say so.
name: fdot-prior
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  # Only PETSc's real builds have hypre. DOLFINx brings the C compiler that it needs.
  - fenics-dolfinx=0.11
  - petsc=*=real_*
  - mpich
  # Left to itself, the solver may take BLIS, whose dense products are several times slower.
  - libblas=*=*_openblas
  # Gmsh's geometry kernel. Its other build brings sixty more packages, most of them for video.
  - occt=*=novtk*
  # Dependencies
  - h5py>=3.11
  - jinja2>=3.1
  - matplotlib-base>=3.8.4
  - meshio>=5.3.5
  - nibabel>=5.2
  - numpy>=2.0
  - openpyxl>=3.1
  - psutil>=5.9.4
  - pydantic>=2.10
  - pydicom>=2.4.3
  - python-gmsh>=4.13,<5
  - pyvista>=0.45
  - scipy>=1.15
  - threadpoolctl>=3.1
  - tifffile>=2024.7.2
  - tqdm>=4.66
  - pip
  - pip:
      # conda's build must share c-blosc2 with DOLFINx's ADIOS2, which cannot always be solved.
      - imagecodecs>=2024.6.1
      - --editable .
