"""The command line. The libraries load only after the arguments have parsed."""

import argparse
import gc
import io
import os
import sys
from collections.abc import Sequence

from plapjax.cli.arguments import parser
from plapjax.errors import InputError


def _run(arguments: argparse.Namespace) -> int:
    from plapjax.runs.sweep import run

    done = run(
        arguments.config,
        arguments.out,
        overrides=arguments.set,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
    )
    counts = ", ".join(f"{count} {status}" for status, count in done.table["status"].value_counts().items())
    print(f"{len(done.table)} trials: {counts}\nWrote {done.folder / 'table.csv'}")
    if len(done.failed):
        print(f"plapjax: {len(done.failed)} failed; the first: {done.failed['error'].iloc[0]}", file=sys.stderr)
        if "traceback" in done.failed:
            print(done.failed["traceback"].dropna().iloc[0], file=sys.stderr)
    return 1 if len(done.failed) else 0


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 1 if a trial failed, 2 on bad input, and 130 on Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a node's name must not break a narrow terminal
    try:
        arguments = parser().parse_args(argv)
        if arguments.command == "run":
            return _run(arguments)
        if arguments.command == "embed":
            from plapjax.cli.embed import embed_command

            return embed_command(arguments)
        if arguments.command == "solve":
            from plapjax.cli.solve import solve_command

            return solve_command(arguments)
        if arguments.command == "groups":
            from plapjax.cli.groups import groups_command

            return groups_command(arguments)
        from plapjax.cli.cluster import cluster_command

        return cluster_command(arguments)
    except BrokenPipeError:  # the reader left early, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, OSError) as error:
        message = str(error)
        status = 2
    except MemoryError:
        message = "out of memory."
        status = 2
    except KeyboardInterrupt:
        message = "interrupted."
        status = 130
    print("plapjax:", " ".join(message.splitlines()), file=sys.stderr)
    return status


def console() -> int:
    """`main` as a whole process. Collecting garbage among the libraries' objects took a fifth of a short run."""
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    return status
