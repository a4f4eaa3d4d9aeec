"""A loopback relay to a broker that drops some published messages without a word, as hosted brokers do."""

import contextlib
import socket
import threading

_PUBLISH = 3


class LossyLink:
    """Runs inside `with`. `drops(packet)` is asked of each PUBLISH on its way to the broker."""

    def __init__(self, broker, drops):
        self._broker, self._drops = broker, drops
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                ends = self._server.accept()[0], socket.create_connection(("127.0.0.1", self._broker.port))
                threading.Thread(target=self._relay, args=ends, daemon=True).start()
                threading.Thread(target=self._relay, args=ends[::-1], daemon=True).start()

    def _relay(self, source, target):
        with contextlib.suppress(OSError), source, source.makefile("rb") as stream:
            while packet := _read_packet(stream):
                if packet[0] >> 4 != _PUBLISH or not self._drops(packet):
                    target.sendall(packet)
            target.shutdown(socket.SHUT_WR)


def _read_packet(stream):
    head = stream.read(2)
    while len(head) > 1 and head[-1] & 0x80:
        head += stream.read(1)
    return head + stream.read(sum((byte & 0x7F) << 7 * place for place, byte in enumerate(head[1:])))
