"""A stand-in for gpsd, which says whatever a test wants."""

import contextlib
import socket
import threading
import time

from gcsnode.daemon.formats import sock


class ScriptedReceiver:
    """`ahead` gives its error from the system clock, or None for silence, and may be changed."""

    def __init__(self, path, ahead=lambda: 0):
        self.path, self.ahead = path, ahead
        self._thread, self._ended = threading.Thread(target=self._send), threading.Event()

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._ended.set()
        self._thread.join()

    @property
    def reference(self):
        return f'[[reference]]\nkind = "sock"\npath = "{self.path}"\n'

    def _send(self):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            while not self._ended.wait(0.25):
                if (ahead := self.ahead()) is not None:
                    sample = sock.SockSample(time.time_ns(), round(ahead), 0)
                    with contextlib.suppress(OSError):
                        sender.sendto(sock.build(sample), str(self.path))
