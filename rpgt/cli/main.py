"""The entry point of the command `rpgt`."""

import gc
import io
import os
import sys


def main() -> None:
    """Run one command. Ctrl-C and a closed pipe end it quietly, with the shell's exit status."""
    # Threads gain little on our small matrices, and on a busy machine they wait for each other.
    if not {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"} & os.environ.keys():
        os.environ["OMP_NUM_THREADS"] = "1"
    try:
        gc.disable()  # importing makes no garbage, and looking for it takes a tenth of the time
        from rpgt.cli.commands import application
        from rpgt.display.text import SPELT_OUT

        app = application(sys.argv[1:2])
        gc.freeze()
        gc.enable()
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                # A file or a pipe can hold any letter; a console has only those of its code page.
                stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors=SPELT_OUT)
        try:
            app(prog_name="rpgt")
        finally:
            sys.stdout.flush()
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        # Python flushes once more on its way out, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
