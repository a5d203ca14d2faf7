"""The start of a `Child`: it loads the module that its argument names, and calls its `main`."""

import gc
import importlib
import sys


def main() -> None:
    """Imports make many objects and free none, so the garbage collector is kept off them."""
    gc.disable()
    module = importlib.import_module(sys.argv[1])
    gc.freeze()
    gc.enable()
    module.main()


if __name__ == "__main__":
    main()
