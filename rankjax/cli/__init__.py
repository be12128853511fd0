"""The ``rankjax`` command: a thin layer over the library."""

import shlex
import sys
from collections.abc import Sequence

from rankjax.cli.console import complain, show
from rankjax.cli.interpreter import rare_collections, reliable_interrupts
from rankjax.cli.parser import build_parser
from rankjax.cli.wording import in_flags
from rankjax.errors import DataError, DeviceError, message_of

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0, or 2 after bad input, or 130 after Ctrl-C."""
    args = None
    try:
        parser = build_parser()
        args = parser.parse_args(argv)
        if args.command is None:
            show(parser.format_help().rstrip())
            return 0
        with reliable_interrupts(), rare_collections():
            from rankjax.cli.running import run

            run(args, shlex.join(["rankjax", *(sys.argv[1:] if argv is None else argv)]))
    except SystemExit as stop:  # how argparse ends --help, --version and a bad flag
        return int(stop.code or 0)
    except (DataError, DeviceError) as error:
        complain("error", in_flags(message_of(error), getattr(args, "flags", {})))
        return 2
    except MemoryError:
        complain("error", "There is not enough memory. Use fewer rows, terms or replicates.")
        return 2
    except KeyboardInterrupt:
        complain("error", "Interrupted.")
        return 130
    return 0
