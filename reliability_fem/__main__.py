"""``python -m reliability_fem`` is the ``reliability-fem`` command."""

import sys

from reliability_fem.cli import main

sys.exit(main())
