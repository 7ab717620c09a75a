"""``python -m om_cwrom`` is the ``om-cwrom`` command."""

import sys

from om_cwrom.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
