import sys

from fdot_prior.cli.main import main

sys.exit(main())
