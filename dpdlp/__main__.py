"""`python -m dpdlp` is the `dpdlp` command."""

import sys

from dpdlp.cli import main

if __name__ == "__main__":
    sys.exit(main())
