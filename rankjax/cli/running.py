"""Run a subcommand on its device, with the compilation cache on and warnings kept short."""

import argparse
import contextlib
import warnings
from collections.abc import Iterator

import rankjax as rj
from rankjax.cli import demo, inspecting, preferences, rank_statistics, scales, surveys
from rankjax.cli.console import complain, show
from rankjax.cli.output import (
    as_json,
    as_text,
    make_tables,
    prepared_folder,
    saving_path,
    write_files,
)
from rankjax.cli.page import Invocation
from rankjax.cli.values import given
from rankjax.cli.wording import in_flags
from rankjax.errors import message_of
from rankjax.runtime.disk_cache import cache_enabled

_SUBCOMMANDS = {
    "demo": demo.demo,
    "fit": preferences.fit,
    "pairs": preferences.pairs,
    "mean-ranks": rank_statistics.mean_ranks,
    "rank-test": rank_statistics.rank_test,
    "scale": scales.scale,
    "score": scales.score,
    "estimate": surveys.estimate,
}
_NO_GLYPH = "The plots' font lacks some characters of the labels. Set font.family in matplotlibrc."


def run(args: argparse.Namespace, line: str) -> None:
    """Compute, write any files, and then print, so that a closed pipe costs no files."""
    if args.command == "inspect":  # it computes nothing, and so needs no device
        with _short_warnings(args) as warned:
            return show(inspecting.inspect(args, warned))
    with (
        _short_warnings(args) as warned,
        rj.using(device=args.device, precision=args.precision),
        contextlib.nullcontext() if args.out is None else prepared_folder(args.out) as folder,
        cache_enabled(),
    ):
        inputs = list(given(args, "file", "rake", "data", "item_covariates").values())
        saving = None if args.save is None else saving_path(args.save, inputs)
        output = _SUBCOMMANDS[args.command](args)
        text = as_text(output, args.flags)
        tables = make_tables(output) if args.json or folder else {}
        files = []
        if folder:
            typed = Invocation(line, args.flags, warned)
            files = write_files(folder, output, tables, text, inputs, typed, saving)
            text += f"\n\nSaved in {folder}: {', '.join(files)}"
        elif saving:
            output.save(saving)
        if args.json:
            reading = [in_flags(line, args.flags) for line in output.reading]
            about = {"command": args.command, "reading": reading, "warnings": warned}
            text = as_json(output, tables, about | {"files": files})
    show(text)


@contextlib.contextmanager
def _short_warnings(args: argparse.Namespace) -> Iterator[list[str]]:
    warned: list[str] = []

    def report(message: Warning | str, *_: object, **__: object) -> None:
        text = message if isinstance(message, str) else message_of(message)
        text = _NO_GLYPH if text.startswith("Glyph ") else text  # matplotlib gives it no class
        for line in in_flags(text, args.flags).splitlines():
            if line.strip() and line not in warned:
                warned.append(line)
                complain("warning", line)

    with warnings.catch_warnings():
        warnings.simplefilter("always", rj.DataWarning)
        warnings.simplefilter("always", rj.ConvergenceWarning)
        warnings.filterwarnings("always", "Glyph ")
        # A damaged or full cache costs only the time to compile again.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
        warnings.showwarning = report
        yield warned
