"""The REST calls, with nothing but Python's standard library.

Start `mpctrack demo`, and then: python examples/rest.py [http://127.0.0.1:8000]
"""

import json
import math
import os
import sys
from urllib.error import HTTPError
from urllib.request import Request, urlopen

DAEMON = sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8000"
TOKEN = os.environ.get("MPCTRACK_TOKEN")


def call(method, path, body=None):
    request = Request(DAEMON + path, None if body is None else json.dumps(body).encode())
    request.method = method
    request.add_header("Content-Type", "application/json")
    if TOKEN:
        request.add_header("Authorization", f"Bearer {TOKEN}")
    with urlopen(request, timeout=60) as response:
        return json.load(response)


print("loops:", [loop["name"] for loop in call("GET", "/v1/loops")["loops"]])

# A target beyond the edge is accepted, and the answer says where the ball will stop.
target = call("PUT", "/v1/loops/ball/reference", {"x": {"p1": 0.5}})
print("admissible:", target["admissible"], "- p1 settles at", target["reachable"]["x"][0])

# A refusal names the field, and changes nothing.
try:
    call("PUT", "/v1/loops/ball/reference", {"x": {"p3": 0.1}})
except HTTPError as refusal:
    print("refused:", refusal.status, json.load(refusal)["error"]["message"])

# Switch the formulation while the loop runs, and follow a circle.
call("PATCH", "/v1/loops/ball/controller", {"kind": "periodic", "N": 15})
angles = [2 * math.pi * k / 50 for k in range(50)]
circle = {"p1": [0.1 * math.cos(a) for a in angles], "p2": [0.1 * math.sin(a) for a in angles]}
target = call("PUT", "/v1/loops/ball/reference", {"kind": "periodic", "x": circle})
print("circle admissible:", target["admissible"])

for step in call("GET", "/v1/loops/ball/history?limit=3")["steps"]:
    print("step", step["k"], step["status"], step["u"])
