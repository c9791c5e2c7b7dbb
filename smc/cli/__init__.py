"""The `smc` command: argument handling over the API."""

import os


def main(arguments: list[str] | None = None) -> int:
    """Run a command line, by default this process's, and return the exit status."""
    try:
        if arguments is None:
            # smc runs its own threads; those of NumPy's BLAS would only delay the start.
            os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        from smc.cli.group import run

        return run(arguments)
    except KeyboardInterrupt:
        return 130
