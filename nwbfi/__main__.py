"""``python -m nwbfi`` is the ``nwbfi`` program."""

from nwbfi.cli.app import main

if __name__ == "__main__":
    main()
