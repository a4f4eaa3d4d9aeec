"""The floor: a paho subscriber that does nothing with its messages. Arguments: PORT."""

import sys

from paho.mqtt.client import CallbackAPIVersion, Client

client = Client(CallbackAPIVersion.VERSION2)
client.on_message = lambda *_: None
client.connect("127.0.0.1", int(sys.argv[1]))
client.subscribe("harbpd/+/imu")
client.loop_forever()
