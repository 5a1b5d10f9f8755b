"""The `adhash` command, which the native module holds."""

import signal
import sys

from adhash._native import run_command


def main() -> None:
    # Python's own handler would put Ctrl-C off until the command has ended.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(run_command(["adhash", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
