"""For the first release: its API on a port, with the clock stopped while its fits are valid."""

import sys

from givd.api.server import http_server, listen

from givd.service.app import Service
from givd.service.settings import Settings

port, now_s = int(sys.argv[1]), float(sys.argv[2])
with Service.open(Settings.load(), lambda: now_s) as service, listen("127.0.0.1", port) as listener:
    http_server(service).run([listener])
