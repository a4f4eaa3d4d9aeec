"""The BLE devices that harbpd can drive. To add one, write its `Driver` and list it here."""

from harbpd_bridge.devices.bangle import Bangle
from harbpd_bridge.devices.driver import Driver
from harbpd_bridge.devices.microbit import Microbit
from harbpd_bridge.devices.movella_dot import MovellaDot
from harbpd_bridge.devices.movesense import Movesense
from harbpd_bridge.devices.nordic_uart import NordicUart
from harbpd_bridge.devices.polar import Polar
from harbpd_bridge.devices.thingy import Thingy
from harbpd_bridge.devices.witmotion import WitMotion

# The first match wins. Many devices offer a Nordic UART beside their own service, so it comes last.
DRIVERS: tuple[type[Driver], ...] = (Polar, WitMotion, Movesense, MovellaDot, Thingy, Microbit, Bangle, NordicUart)
