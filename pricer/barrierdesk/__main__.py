"""Lets `python -m barrierdesk` stand for the `barrierdesk` command."""

import sys

from barrierdesk.cli import main

if __name__ == "__main__":
    sys.exit(main())
