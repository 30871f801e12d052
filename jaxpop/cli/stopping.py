"""Ctrl-C and SIGTERM end a command promptly, even while compiled code holds the main thread."""

import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress

_GRACE_SECONDS = 1.5
_STOPS = signal.SIGINT, signal.SIGTERM

_received: list[int] = []
_heard = threading.Event()


def watch() -> None:
    """Both signals raise KeyboardInterrupt. If that is too slow, a thread ends the run."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)
    threading.Thread(target=_end_after_grace, args=[reader], daemon=True).start()


def status(wait: float = 0) -> int | None:
    """The exit status for the first signal, if one came."""
    return 128 + _received[0] if _heard.wait(wait) else None


def _end_after_grace(reader: socket.socket) -> None:
    while not _received:
        if not (numbers := reader.recv(64)):
            return
        _received.extend(number for number in numbers if number in _STOPS)
    _heard.set()
    time.sleep(_GRACE_SECONDS)
    remove_unfinished()
    with suppress(OSError):
        os.write(2, b"\x1b[?25h" * os.isatty(2) + b"jaxpop: stopped.\n")  # the bar hid the cursor
    os._exit(128 + _received[0])


def remove_unfinished() -> None:
    if remove := getattr(sys.modules.get("jaxpop.io.staging"), "abandon_all", None):
        remove()
