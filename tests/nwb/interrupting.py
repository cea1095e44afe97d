"""Ways to interrupt an append. A process of its own imports this, where there is no fork."""

import errno
import multiprocessing
import os
import signal
import sys
from contextlib import ExitStack, contextmanager
from unittest import mock

from nwbfi.nwb import transaction

# On Windows any number ends the process at once, by TerminateProcess, and is its exit code.
_KILL = getattr(signal, "SIGKILL", 9)
_PROCESSES = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


def replay(path, after):
    with transaction.editing(path) as overlay:
        overlay.write(after)


@contextmanager
def interrupted(at, interrupt):
    """Call `interrupt` at the given system call that changes the disk; a write gets half done."""
    calls = []

    def wrapped(name):
        real = getattr(os, name)

        def call(*args, **kwargs):
            calls.append(name)
            if len(calls) == at:
                if name == "write":
                    real(args[0], args[1][: len(args[1]) // 2])
                interrupt()
            return real(*args, **kwargs)

        return call

    with ExitStack() as patches:
        for name in ("write", "fsync", "replace", "unlink"):
            patches.enter_context(mock.patch.object(os, name, wrapped(name)))
        yield calls


def _work_until_killed(at, work, arguments):
    with interrupted(at, lambda: os.kill(os.getpid(), _KILL)):
        work(*arguments)


def kill_at(at, work, *arguments):
    """Do the work in another process, killed at a system call. Return whether it got that far."""
    child = _PROCESSES.Process(target=_work_until_killed, args=(at, work, arguments))
    child.start()
    child.join()
    assert abs(child.exitcode) in (0, _KILL)
    return child.exitcode != 0


@contextmanager
def files_no_larger_than(limit):
    """Fill the disk: by the kernel's own limit if it has one, or else by writes that fall short."""
    if sys.platform != "win32":
        import resource

        usual = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, usual[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        return
    real = os.write

    def write(descriptor, data):
        room = limit - os.lseek(descriptor, 0, os.SEEK_CUR)
        if room <= 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(descriptor, data[:room])

    with mock.patch.object(os, "write", write):
        yield
