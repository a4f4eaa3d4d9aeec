"""One connection to one BLE device, from connecting to the farewell."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable

from bleak import BleakClient
from bleak.backends.device import BLEDevice

from harbpd_bridge.codecs.base import Codec, deliver
from harbpd_bridge.devices.driver import LinkError
from harbpd_bridge.source import Link, Receiver
from harbpd_bridge.transports.ble_radio import as_link_error

_CONNECT_S = 20.0
_REQUEST_S = 10.0
_FAREWELL_S = 3.0


class Connection:
    """The `Gatt` that drivers get, with a watchdog on the samples."""

    def __init__(self, handle: BLEDevice, device: str, receiver: Receiver) -> None:
        self.has_streamed = False
        self._device = device
        self._receiver = receiver
        self._client = BleakClient(handle, self._on_disconnect, timeout=_CONNECT_S)
        self._farewells: list[Callable[[], Awaitable[object]]] = []
        self._failure: asyncio.Future[Exception] = asyncio.get_running_loop().create_future()
        self._last_samples = 0.0
        self._unread_bytes = 0

    async def open(self) -> frozenset[str]:
        """Connect, and return the device's services."""
        with as_link_error("connect"):
            await self._client.connect()
            if self._failure.done():
                # bleak has got over a link that broke while it was being made.
                self._failure = asyncio.get_running_loop().create_future()
            return frozenset(service.uuid for service in self._client.services)

    async def close(self) -> None:
        """Tell the device to stop, as far as it still listens, and disconnect."""
        self._fail(LinkError("The connection was closed."))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL_S):
                while self._farewells and self._client.is_connected:
                    with contextlib.suppress(LinkError):
                        await self._farewells.pop()()
        with contextlib.suppress(LinkError), as_link_error("disconnect"):
            await asyncio.wait_for(self._client.disconnect(), _FAREWELL_S)

    async def watch(self, silence_s: float) -> None:
        """Raise once the link breaks or falls silent. When BlueZ dies, the silence is the only sign."""
        self._last_samples = time.monotonic()
        while (left_s := self._last_samples + silence_s - time.monotonic()) > 0:
            await asyncio.wait([self._failure], timeout=left_s)
            if self._failure.done():
                raise self._failure.result()
        if self._unread_bytes and not self.has_streamed:
            raise LinkError("The device sends data, but no samples in a known format. Check what its program sends.")
        raise LinkError(f"The device is connected but has sent no samples for {silence_s:g} s. Check its battery.")

    async def read(self, uuid: str) -> bytes:
        with as_link_error("read from the device"):
            return bytes(await asyncio.wait_for(self._client.read_gatt_char(uuid), _REQUEST_S))

    async def write(self, uuid: str, data: bytes) -> None:
        with as_link_error("write to the device"):
            characteristic = self._client.services.get_characteristic(uuid)
            response = characteristic is None or "write" in characteristic.properties
            await asyncio.wait_for(self._client.write_gatt_char(uuid, data, response), _REQUEST_S)

    async def listen(self, uuid: str, callback: Callable[[bytes], None]) -> None:
        def notified(_: object, data: bytearray) -> None:
            try:
                callback(bytes(data))
            except Exception as error:  # bleak would only log it.
                self._fail(error)

        async def unsubscribe() -> None:
            with as_link_error("unsubscribe"):
                await self._client.stop_notify(uuid)

        with as_link_error("subscribe to the device"):
            await asyncio.wait_for(self._client.start_notify(uuid, notified), _REQUEST_S)
        self.before_disconnect(unsubscribe)

    async def stream(self, uuid: str, codec: Codec) -> None:
        await self.listen(uuid, lambda data: self._take(codec, data))

    def before_disconnect(self, step: Callable[[], Awaitable[object]]) -> None:
        self._farewells.append(step)

    def _take(self, codec: Codec, data: bytes) -> None:
        if self._failure.done():
            return
        if not deliver(codec, data, self._device, self._receiver):
            self._unread_bytes += len(data)
            return
        self._last_samples = time.monotonic()
        if not self.has_streamed:
            self.has_streamed = True
            self._receiver.link(self._device, Link.ONLINE)

    def _on_disconnect(self, _: BleakClient) -> None:
        self._fail(LinkError("The connection dropped. Bring the device closer, and check its battery."))

    def _fail(self, error: Exception) -> None:
        if not self._failure.done():
            self._failure.set_result(error)
