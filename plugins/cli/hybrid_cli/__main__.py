"""``python -m hybrid_cli`` is the hybrid command."""

import sys

from ._app import main

if __name__ == "__main__":
    sys.exit(main())
