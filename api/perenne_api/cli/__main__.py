"""For `python -m perenne_api.cli`."""

import sys

from perenne_api.cli import main

sys.exit(main())
