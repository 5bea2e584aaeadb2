"""An Open Ephys Event Broadcaster on libzmq, on loopback.

Prints its port, then publishes each `S <seconds>` or `Y <seconds>` line of its input. With every
spike of the real unit, ten of 300 other units fire. `<number> <seconds>` is one spike on that electrode,
and `F <seconds>` one of a second stream, which a rig that names none cannot follow.
"""

import itertools
import json
import struct
import sys

import zmq

RATE_HZ = 30000
socket = zmq.Context().socket(zmq.PUB)
socket.setsockopt(zmq.SNDHWM, 0)
print(socket.bind_to_random_port("tcp://127.0.0.1"), flush=True)
others = itertools.cycle(range(300))


def publish(kind, sample, **fields):
    common = {"stream": "Rhythm Data", "source_node": 100, "sample_rate": float(RATE_HZ), "sample_number": sample}
    message = {"event_type": ["ttl", "spike"][kind], **common, **fields}
    socket.send_multipart([struct.pack("=H", kind), json.dumps(message, indent=2).encode()])


for line in sys.stdin:
    edge, seconds = line.split()
    sample = 123_456_789 + round(float(seconds) * RATE_HZ)
    if edge == "Y":
        publish(0, sample, channel_name="TTL Input", line=1, state=True)
        publish(0, sample + 150, channel_name="TTL Input", line=1, state=False)
        continue
    if edge == "F":
        publish(1, sample, electrode="Probe", num_channels=1, sorted_id=1, amp1=60, stream="Other")
        continue
    if edge != "S":
        publish(1, sample, electrode=f"Electrode {edge}", num_channels=1, sorted_id=0, amp1=60)
        continue
    publish(1, sample, electrode="Probe", num_channels=1, sorted_id=1, amp1=91.5)
    for other in itertools.islice(others, 10):
        publish(
            1, sample + other % 7, electrode=f"Electrode {other // 3}", num_channels=1, sorted_id=other % 3, amp1=40
        )
