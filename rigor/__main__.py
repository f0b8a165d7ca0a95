"""The `rigor` command."""

import gc
import os
import sys
import time

_ALLOCATIONS = 100_000  # between two collections


def main() -> int:
    started = time.monotonic()
    # The matrices are small, so BLAS threads only cost time. This must come before numpy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        from .cli import run

        # Imports make many objects and no garbage, so collecting as often as usual slows a short run by a tenth.
        gc.set_threshold(_ALLOCATIONS)
        status = run(sys.argv[1:], started)
        gc.freeze()  # or the exit would walk through them all again
        return status
    except KeyboardInterrupt:
        print("rigor: interrupted.", file=sys.stderr)
        return 130
    except Exception:  # a crash must never pass for the status 1 of "unsafe"
        import traceback

        traceback.print_exc()
        print("rigor: this is a fault in the program, and says nothing about your problem.", file=sys.stderr)
        return 4


if __name__ == "__main__":
    sys.exit(main())
