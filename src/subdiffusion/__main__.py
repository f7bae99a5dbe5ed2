"""Where ``subdiffusion`` and ``python -m subdiffusion`` start."""

import os
import signal
import sys


def _stop(*_: object) -> None:
    os.write(2, b"subdiffusion: interrupted\n")
    os._exit(130)


def main() -> int:
    """Load the command and run it. Ctrl-C ends either in one line."""
    # A library that is loading may swallow KeyboardInterrupt, or turn it into an ImportError.
    usual = signal.getsignal(signal.SIGINT)
    signal.signal(signal.SIGINT, _stop if usual is signal.default_int_handler else usual)
    from . import cli

    signal.signal(signal.SIGINT, usual)
    return cli.main()


if __name__ == "__main__":
    sys.exit(main())
