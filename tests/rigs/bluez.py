"""A stand-in for BlueZ on a private dbus-daemon, against which bleak runs unmodified.

with BlueZ() as bluez:  # Points DBUS_SYSTEM_BUS_ADDRESS at itself, also for subprocesses.
    board = bluez.add(NordicUart("my-board"))
    ...start harbpd-live --source ble...
    board.wait_until_streaming()
    board.send(b"time,acc_x,acc_y,acc_z\\n...")
"""

import asyncio
import contextlib
import os
import subprocess
import tempfile
import threading
from pathlib import Path

from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

ADAPTER = "/org/bluez/hci0"
ADDRESS_VARIABLE = "DBUS_SYSTEM_BUS_ADDRESS"
MANAGER = "org.freedesktop.DBus.ObjectManager"
ADAPTER1, DEVICE1 = "org.bluez.Adapter1", "org.bluez.Device1"
SERVICE1, CHARACTERISTIC1 = "org.bluez.GattService1", "org.bluez.GattCharacteristic1"
ADVERTISING_INTERVAL_S = 0.02
BURST = 32
SIGNATURES = {
    **dict.fromkeys(["Address", "Alias", "Name", "UUID"], "s"),
    **dict.fromkeys(["Powered", "Connected", "ServicesResolved"], "b"),
    **dict.fromkeys(["Adapter", "Device", "Service"], "o"),
    **dict.fromkeys(["Roles", "UUIDs", "Flags"], "as"),
    **{"RSSI": "n", "MTU": "q", "Value": "ay", "ManufacturerData": "a{qv}"},
}
BUS_CONFIG = """<busconfig>
  <listen>unix:path={socket}</listen>
  <auth>EXTERNAL</auth>
  <policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy>
</busconfig>"""


class Refusal(Exception):
    """Raised with a BlueZ error's name and text to fail the call in hand."""


def variants(properties):
    return {name: Variant(SIGNATURES[name], value) for name, value in properties.items()}


class BlueZ:
    """The daemon's objects live on one thread; the public methods may be called from any other."""

    def __init__(self, adapter=True, powered=True):
        self._has_adapter, self._powered = adapter, powered
        self._peripherals = {}
        self._objects = {}
        self._characteristics = {}
        self._scanners = set()
        self._bus = None

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            # A socket's path must be short, which pytest's folders are not.
            self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            self.address = f"unix:path={self._folder / 'bus'}"
            (self._folder / "bus.conf").write_text(BUS_CONFIG.format(socket=self._folder / "bus"))
            self._start_daemon()
            stack.callback(self._stop_daemon)
            stack.callback(self._restore_environment, os.environ.get(ADDRESS_VARIABLE))
            os.environ[ADDRESS_VARIABLE] = self.address
            self._loop = asyncio.new_event_loop()
            stack.callback(self._loop.close)
            thread = threading.Thread(target=self._loop.run_forever, daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(self._loop.call_soon_threadsafe, self._loop.stop)
            self.start()
            stack.callback(self.crash)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    def add(self, peripheral):
        """Bring a device into range."""
        peripheral.bluez = self
        peripheral.address = f"C0:FF:EE:00:00:{len(self._peripherals) + 1:02X}"
        self._call(self._peripherals.__setitem__, self._path(peripheral), peripheral)
        return peripheral

    def start(self):
        """Start BlueZ, knowing no device."""
        self._run(self._start())

    def crash(self):
        """End BlueZ without a word to its clients."""
        self._run(self._crash())

    def restart_bus(self):
        """Restart D-Bus itself, and BlueZ with it."""
        self.crash()
        self._stop_daemon()
        self._start_daemon()
        self.start()

    def power(self, on):
        self._powered = on
        self._call(self._change, ADAPTER, Powered=on)
        for peripheral in [] if on else list(self._peripherals.values()):
            self.drop(peripheral)

    def connect(self, peripheral):
        """Connect as another program would have, before it was killed."""
        self._call(self._advertise, peripheral)
        self._call(self._connect, peripheral)

    def drop(self, peripheral):
        self._call(self._disconnect, peripheral)

    def notify(self, peripheral, uuid, packets):
        self._run(self._notify(peripheral, uuid, packets))

    def reply(self, peripheral, uuid, packets):
        """As `notify`, from inside a peripheral's `on_write`."""
        for packet in packets if uuid in peripheral.subscribed else []:
            self._change(self._characteristics[peripheral, uuid], Value=packet)

    def _run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(timeout=120)

    def _call(self, function, *args, **keywords):
        async def call():
            function(*args, **keywords)

        self._run(call())

    @staticmethod
    def _restore_environment(before):
        del os.environ[ADDRESS_VARIABLE]
        if before is not None:
            os.environ[ADDRESS_VARIABLE] = before

    def _start_daemon(self):
        command = ["dbus-daemon", f"--config-file={self._folder / 'bus.conf'}", "--nofork", "--print-address"]
        self._daemon = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        with self._daemon.stdout as output:
            assert output.readline(), "dbus-daemon did not start"

    def _stop_daemon(self):
        self._daemon.terminate()
        self._daemon.wait()

    async def _start(self):
        self._bus = await MessageBus(bus_address=self.address).connect()
        self._bus.add_message_handler(self._handle)
        await self._bus.request_name("org.bluez")
        if self._has_adapter:
            self._export(ADAPTER, ADAPTER1, Powered=self._powered, Roles=["central", "peripheral"])
        self._advertising = self._loop.create_task(self._advertise_for_ever())

    async def _crash(self):
        if self._bus is None:
            return
        bus, self._bus = self._bus, None
        self._advertising.cancel()
        for table in (self._objects, self._characteristics, self._scanners):
            table.clear()
        for peripheral in self._peripherals.values():
            peripheral.on_disconnect()
        bus.disconnect()
        await bus.wait_for_disconnect()
        bus._sock.close()

    @staticmethod
    def _path(peripheral):
        return f"{ADAPTER}/dev_{peripheral.address.replace(':', '_')}"

    def _export(self, path, interface, **properties):
        self._objects[path] = (interface, properties)
        body = [path, {interface: variants(properties)}]
        self._bus.send(Message.new_signal("/", MANAGER, "InterfacesAdded", "oa{sa{sv}}", body))

    def _remove(self, path):
        interface, _ = self._objects.pop(path)
        self._bus.send(Message.new_signal("/", MANAGER, "InterfacesRemoved", "oas", [path, [interface]]))

    def _change(self, path, **changes):
        interface, properties = self._objects[path]
        properties.update(changes)
        signal = (path, "org.freedesktop.DBus.Properties", "PropertiesChanged", "sa{sv}as")
        self._bus.send(Message.new_signal(*signal, [interface, variants(changes), []]))

    async def _advertise_for_ever(self):
        while True:
            await asyncio.sleep(ADVERTISING_INTERVAL_S)
            self._advertise_all()

    def _advertise_all(self):
        for peripheral in self._peripherals.values():
            if self._scanners and self._powered and peripheral.in_range and not peripheral.connected:
                self._advertise(peripheral)

    def _advertise(self, peripheral):
        path = self._path(peripheral)
        if path not in self._objects:
            self._export(
                path,
                DEVICE1,
                Address=peripheral.address,
                Alias=peripheral.name or peripheral.address.replace(":", "-"),
                Adapter=ADAPTER,
                UUIDs=list(peripheral.advertised),
                ManufacturerData={company: Variant("ay", b"\0") for company in peripheral.companies},
                Connected=False,
                ServicesResolved=False,
                **({"Name": peripheral.name} if peripheral.name else {}),
            )
        self._change(path, RSSI=peripheral.rssi)

    def _connect(self, peripheral):
        if not peripheral.in_range or peripheral.failing_connects > 0:
            peripheral.failing_connects -= 1
            raise Refusal("Failed", "Software caused connection abort")
        path = self._path(peripheral)
        peripheral.connected = True
        peripheral.connections += 1
        self._change(path, Connected=True)
        handles = iter(range(1, 1 << 16))
        for service, characteristics in peripheral.services.items():
            service_path = f"{path}/service{next(handles):04x}"
            self._export(service_path, SERVICE1, UUID=service, Device=path)
            for uuid, flags in characteristics.items():
                char_path = self._characteristics[peripheral, uuid] = f"{service_path}/char{next(handles):04x}"
                properties = {"UUID": uuid, "Service": service_path, "Flags": flags.split(), "Value": b"", "MTU": 247}
                self._export(char_path, CHARACTERISTIC1, **properties)
        self._change(path, UUIDs=list(peripheral.services), ServicesResolved=True)

    def _disconnect(self, peripheral):
        if peripheral.connected:
            path = self._path(peripheral)
            peripheral.on_disconnect()
            self._change(path, ServicesResolved=False, Connected=False)
            for child in sorted((each for each in self._objects if each.startswith(path + "/")), reverse=True):
                self._remove(child)

    async def _notify(self, peripheral, uuid, packets):
        for start in range(0, len(packets), BURST):
            self.reply(peripheral, uuid, packets[start : start + BURST])
            # dbus-fast closes a socket that fills up, so wait for the daemon to catch up.
            await self._bus.call(Message("org.freedesktop.DBus", "/", "org.freedesktop.DBus.Peer", "Ping"))

    def _handle(self, message):
        if message.message_type is not MessageType.METHOD_CALL:
            return None
        if message.member == "GetManagedObjects":
            objects = {path: {name: variants(values)} for path, (name, values) in self._objects.items()}
            return Message.new_method_return(message, "a{oa{sa{sv}}}", [objects])
        if message.path not in self._objects:
            return Message.new_error(message, "org.freedesktop.DBus.Error.UnknownObject", "No such object")
        try:
            value = self._adapter_call(message) if message.path == ADAPTER else self._device_call(message)
        except Refusal as refusal:
            return Message.new_error(message, f"org.bluez.Error.{refusal.args[0]}", refusal.args[1])
        return Message.new_method_return(message, *(() if value is None else ("ay", [value])))

    def _adapter_call(self, message):
        if not self._powered:
            raise Refusal("NotReady", "Resource Not Ready")
        if message.member == "StartDiscovery":
            if message.sender in self._scanners:
                raise Refusal("InProgress", "Operation already in progress")
            self._scanners.add(message.sender)
            self._advertise_all()
        elif message.member == "StopDiscovery":
            if message.sender not in self._scanners:
                raise Refusal("Failed", "No discovery started")
            self._scanners.remove(message.sender)

    def _device_call(self, message):
        peripheral = self._peripherals["/".join(message.path.split("/")[:5])]
        uuid = self._objects[message.path][1].get("UUID")
        if uuid and peripheral.wants_pairing:
            raise Refusal("NotPermitted", "Not paired")
        match message.member:
            case "Connect":
                self._connect(peripheral)
            case "Disconnect":
                self._disconnect(peripheral)
            case "StartNotify":
                peripheral.subscribed.add(uuid)
            case "StopNotify":
                peripheral.subscribed.discard(uuid)
            case "ReadValue":
                return peripheral.values[uuid]
            case "WriteValue":
                needed = "write" if message.body[1]["type"].value == "request" else "write-without-response"
                if needed not in self._objects[message.path][1]["Flags"]:
                    raise Refusal("NotSupported", "Operation is not supported")
                peripheral.written.append(bytes(message.body[0]))
                peripheral.on_write(uuid, bytes(message.body[0]))
            case _:
                raise Refusal("NotSupported", message.member)
        return None
