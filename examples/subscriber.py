"""Print the packets that `ambc rx SOURCE --publish 5556` hears."""

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.connect("tcp://127.0.0.1:5556")
socket.subscribe("")
while record := socket.recv_json():
    if record["type"] == "packet":
        print(record["device"], bytes.fromhex(record["payload"]), flush=True)
