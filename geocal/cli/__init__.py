"""The `geocal` command."""

import io
import os
import re
import shlex
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from geocal.cli._arguments import build_parser
from geocal.errors import GeocalError, GeocalWarning

__all__ = ["main"]

_OPTIONS_FOR = {
    "wind.unwrapped()": "unwrap-wind",
    "geocal.thickness_to_load(survey, bulk_density)": "bulk-density",
    "geocal.thickness_to_load": "bulk-density",
    "variable=": "value",
    "sizes=False": "no-sizes",
    "ErrorModel(scale='linear')": "error-scale linear",
    "scale='log'": "error-scale log",
    "ErrorModel(nugget_share=1)": "error-nugget-share 1",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and give its exit status.

    Examples:
        >>> from geocal.cli import main
        >>> main(["weights", "no-such-file.csv"])
        1
    """
    # Redirected output on Windows is in a code page, which lacks most symbols.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    # Figures go to files, so no window system is needed.
    os.environ.setdefault("MPLBACKEND", "Agg")
    said: set[str] = set()

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            _tell("warning", _with_options(str(message), arguments))

    with warnings.catch_warnings():
        warnings.simplefilter("always", GeocalWarning)
        warnings.showwarning = show_warning
        try:
            arguments.run(arguments)
            sys.stdout.flush()
        except BrokenPipeError:
            # The reader, such as `head`, has seen enough. This keeps the exit quiet.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except (GeocalError, OSError, MemoryError) as error:
            _tell("error", _with_options(str(error), arguments) or "There is not enough memory.")
            return 1
        except KeyboardInterrupt:
            _tell("error", "Interrupted.")
            return 130
    return 0


def _tell(kind: str, message: str) -> None:
    print(f"geocal: {kind}: {' '.join(message.split())}", file=sys.stderr)


def _with_options(message: str, arguments: Namespace) -> str:
    """Name this command's options where a message names Python's keywords and functions."""

    def option(found: re.Match[str]) -> str:
        name, text, plain = found.groups()
        value = shlex.quote(text) if text else (plain or "").lower()
        return f"--{name.replace('_', '-')} {value}".strip()

    plain = r"None|False|\[\]|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
    message = re.sub(rf"\b({'|'.join(vars(arguments))})=(?:'([^']*)'|({plain}))?", option, message)
    for python, flag in _OPTIONS_FOR.items():
        if flag.split()[0].replace("-", "_") in arguments:
            message = message.replace(python, f"--{flag}")
    return message.replace("--missing []", "--missing ''").replace("See fit.history.", "")
