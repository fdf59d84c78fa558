import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def outside_data():
    """The folder of other projects' files, which we may test against but not distribute."""
    folder = os.environ.get("FDOT_PRIOR_DATA")
    if not folder:
        pytest.skip("FDOT_PRIOR_DATA does not name the folder of outside data")
    return Path(folder)
