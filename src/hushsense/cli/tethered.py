"""Runs a command that stops when its parent does, however the parent ends.

The first argument is the read end of a pipe that only the parent can write to.
"""

import os
import sys
import threading

from hushsense.cli import main


def _stop_with_parent(tether: int) -> None:
    os.read(tether, 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_stop_with_parent, args=[int(sys.argv[1])], daemon=True).start()
    main(sys.argv[2:])
