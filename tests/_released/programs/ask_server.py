"""A user's program, written against the first release's client."""

import json
import sys

from givd.client import Client, NotFoundError, Rays

url, at_s = sys.argv[1], float(sys.argv[2])
rays = Rays.of(at_s, [20, 15], [78, 77], [40, 200], [60, 35])

with Client(url) as client:
    corrections = {
        "grid": client.grid(at=at_s),
        **{name: client.coefficients(name, at=at_s) for name in ("shf", "ashf", "klobuchar")},
        **{
            f"{kind} frames": client.broadcast(kind, at=at_s)
            for kind in ("navic-5", "navic-11", "ashf", "sbas", "ssr")
        },
    }
    answers = {name: own.predict(rays).stec_tecu.tolist() for name, own in corrections.items()}
    answers["batch"] = client.delays(rays).stec_tecu.tolist()
    answers["one"] = [client.delay(20, 78, 40, 60, at=at_s).delay_m]
    try:
        client.grid(at=at_s - 86_400)
    except NotFoundError:
        print(json.dumps(answers))
