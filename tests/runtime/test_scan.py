import pytest
from serial.tools.list_ports_common import ListPortInfo

from harbpd.commands import scan
from harbpd_bridge.errors import HarbpdError
from tests.rigs.bluez import BlueZ
from tests.rigs.peripherals import Peripheral, PolarH10, WitMotion


@pytest.fixture(autouse=True)
def one_usb_port(monkeypatch):
    info = ListPortInfo("COM3", skip_link_detection=True)
    info.vid, info.description = 0x2341, "Arduino Uno"
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: [info])


def test_scan_gives_the_source_for_each_nearest_first(capsys):
    with BlueZ() as bluez:
        bluez.add(PolarH10())
        bluez.add(WitMotion()).rssi = -40
        bluez.add(Peripheral("TV\x1b[2J\n"))
        scan.command(seconds=0.05)
        assert capsys.readouterr().out.splitlines() == [
            "Serial ports",
            "  --source serial:COM3  Arduino Uno",
            "BLE devices",
            "  --source ble:C0:FF:EE:00:00:02  WT901BLE68          WitMotion  -40 dBm",
            "  --source ble:C0:FF:EE:00:00:01  Polar H10 A1B2C3D4  Polar      -60 dBm",
            "  1 more not recognised; --all lists them.",
        ]
        scan.command(seconds=0.05, show_all=True)
        assert "TV[2J               not recognised" in capsys.readouterr().out


def test_scan_lists_the_ports_of_a_machine_without_bluetooth(capsys):
    with BlueZ(adapter=False):
        scan.command()
    output = capsys.readouterr().out
    assert "serial:COM3" in output
    assert "no Bluetooth Low Energy adapter" in output


def test_scan_refuses_a_time_out_of_range():
    with pytest.raises(HarbpdError, match="--seconds nan"):
        scan.command(seconds=float("nan"))
