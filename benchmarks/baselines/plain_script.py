"""What a user would write: paho, json, a deque a device, one model call a window. Arguments: PORT MODEL.

It has no clock, checks or smoothing. onnxruntime keeps to one thread, which is its cheapest setting.
"""

import json
import os
import struct
import sys
from collections import Counter, defaultdict, deque

os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import numpy as np
import onnxruntime
from paho.mqtt.client import CallbackAPIVersion, Client

WINDOW, HOP = 168, 84

options = onnxruntime.SessionOptions()
options.intra_op_num_threads = 1
session = onnxruntime.InferenceSession(sys.argv[2], options)
buffers = defaultdict(lambda: deque(maxlen=WINDOW))
counts = Counter()


def samples_of(payload):
    if payload.startswith(b"{"):
        return json.loads(payload)["samples"]
    scales = np.repeat(struct.unpack_from("<ff", payload, 24), 3)
    return (np.frombuffer(payload[32:-4], "<i2").reshape(-1, 6) * scales).tolist()


def on_message(_client, _data, message):
    device = message.topic.split("/")[1]
    buffer, count = buffers[device], counts[device]
    for sample in samples_of(message.payload):
        buffer.append(sample)
        count += 1
        if count >= WINDOW and count % HOP == 0:
            window = np.array(buffer, np.float32).T[None, :3]
            probabilities = session.run(["probabilities"], {"window": window})[0][0]
            event = {"device": device, "seq": (count - WINDOW) // HOP, "activity_id": int(probabilities.argmax())}
            print(json.dumps(event), flush=True)
    counts[device] = count


client = Client(CallbackAPIVersion.VERSION2)
client.on_message = on_message
client.connect("127.0.0.1", int(sys.argv[1]))
client.subscribe("harbpd/+/imu")
client.loop_forever()
