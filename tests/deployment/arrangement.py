"""The services of docker/compose.yaml as plain processes, with only addresses and paths changed."""

import re
import signal
import tempfile
from pathlib import Path

import yaml

from tests.support.cluster import PASSWORD, Postgres, program
from tests.support.processes import Process, eventually, http_client, reserved_port, start_givd
from tests.support.server import ADMIN_TOKEN

DOCKER = Path(__file__).parents[2] / "docker"
APIS = ("api-1", "api-2")


def compose_services(**environment):
    """The file's services, with its variables filled in as Compose does."""

    def value(found):
        name, kind, default = found.groups()
        return environment[name] if kind == "?" else environment.get(name, default)

    text = re.sub(r"\$\{(\w+):([-?])(.*?)\}", value, (DOCKER / "compose.yaml").read_text())
    return yaml.safe_load(text)["services"]


class Arrangement:
    def __init__(self, stack, **variables):
        self._stack = stack
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="givd-test-")))
        self.folder.chmod(0o755)  # under root, nginx's workers run as another user
        services = compose_services(POSTGRES_PASSWORD=PASSWORD, GIVD_ADMIN_TOKEN=ADMIN_TOKEN)
        self.postgres = Postgres(stack)
        self.ports = {name: reserved_port(stack) for name in (*APIS, "nginx", "prometheus")}
        self._changes = {
            "postgres:5432": f"127.0.0.1:{self.postgres.port}",
            services["nginx"]["networks"]["default"]["ipv4_address"]: "127.0.0.1",
            "0.0.0.0": "127.0.0.1",
            "listen 8080": f"listen 127.0.0.1:{self.ports['nginx']}",
            "/tmp/nginx": f"{self.folder}/nginx",
            "_interval: 15s": "_interval: 1s",
        } | {f"{name}:8000": f"127.0.0.1:{self.ports[name]}" for name in APIS}
        self.processes = {
            name: self._start_givd(name, services[name], variables) for name in (*APIS, "worker")
        }
        self.clients = {
            name: stack.enter_context(http_client(port)) for name, port in self.ports.items()
        }
        for name in APIS:
            self.wait_for(name)
        for name in ("nginx", "prometheus"):
            for volume in services[name]["volumes"]:
                if volume.startswith("./"):
                    file = volume.partition(":")[0]
                    (self.folder / file).write_text(self._local((DOCKER / file).read_text()))
        self._start_nginx()
        self.admin = stack.enter_context(http_client(self.ports["nginx"], ADMIN_TOKEN))

    def wait_for(self, name):
        eventually(lambda: self.clients[name].get("/readyz").is_success)

    def start_prometheus(self):
        command = [
            program("prometheus"),
            f"--config.file={self.folder}/prometheus.yml",
            f"--storage.tsdb.path={self.folder}/series",
            f"--web.listen-address=127.0.0.1:{self.ports['prometheus']}",
        ]
        Process(self._stack, command)
        eventually(lambda: self.clients["prometheus"].get("/-/ready").is_success)
        return self.clients["prometheus"]

    def _start_nginx(self):
        command = [program("nginx"), "-c", self.folder / "nginx.conf", "-e", "stderr"]
        Process(self._stack, [*command, "-g", "daemon off;"], signal.SIGTERM)
        self.wait_for("nginx")

    def _start_givd(self, name, service, variables):
        port = f"--port={self.ports.get(name)}"
        command = [self._local(word).replace("--port=8000", port) for word in service["command"]]
        given = {key: self._local(value) for key, value in service["environment"].items() if value}
        return start_givd(self._stack, *command, **given | variables)

    def _local(self, text):
        return re.sub("|".join(map(re.escape, self._changes)), lambda m: self._changes[m[0]], text)
