"""The ``tangent-sharpe`` command. Nothing heavy is imported until the arguments are parsed."""

import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from .arguments import parse


def _keep_compiled_code() -> None:
    """Use JAX's persistent cache, in the user's cache folder unless one is already set."""
    import jax

    if jax.config.values["jax_compilation_cache_dir"] is None:
        try:
            home = (
                os.environ.get("XDG_CACHE_HOME")
                or os.environ.get("LOCALAPPDATA")
                or Path.home() / ".cache"
            )
            folder = Path(home, "tangent")
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return  # the command works without a cache, only slower
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status is 0, 1 if some series failed, or 2 if nothing could be analysed."""
    options = parse(arguments)
    if arguments is None:  # a program that calls main keeps its own settings
        _keep_compiled_code()
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")

    from .run import run

    try:
        return run(options)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(
            os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno()
        )  # or exit would complain again
        return 1
