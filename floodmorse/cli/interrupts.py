"""Let Ctrl-C end a command even inside a compiled loop, where Python cannot raise KeyboardInterrupt."""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130  # the exit code

_GRACE = 0.5  # seconds in which the command may stop by itself, and tidy up
_SHOW_CURSOR = b"\x1b[?25h\n"  # a progress bar hides it


@contextmanager
def prompt_interrupts() -> Iterator[None]:
    """End the process if the block outlasts a Ctrl-C. Outputs are whole or absent, however a process ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    listener, speaker = socket.socketpair()
    ended = threading.Event()

    def watch() -> None:
        with listener:
            while signals := listener.recv(64):
                if signal.SIGINT in signals and not ended.wait(_GRACE):
                    if os.isatty(2):
                        os.write(2, _SHOW_CURSOR)
                    os._exit(INTERRUPTED)

    with speaker:
        speaker.setblocking(False)
        previous = signal.set_wakeup_fd(speaker.fileno())
        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            ended.set()
            signal.set_wakeup_fd(previous)
