"""Real file servers on loopback, each serving a folder: nginx, FTP and an S3 stand-in."""

import subprocess
import threading
from contextlib import ExitStack, contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import httpx

from tests.support.outside import program
from tests.support.processes import eventually, reserved_port

USER, PASSWORD = "ann", "s3cret/p@ss"


def make_certificate(folder):
    """A file with a self-signed certificate for 127.0.0.1, and its key."""
    path = folder / "loopback.pem"
    key = "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", "-"
    name = "-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=IP:127.0.0.1"
    command = program("openssl"), "req", "-x509", *key, *name
    path.write_bytes(subprocess.run(command, capture_output=True, check=True).stdout)
    return path


@contextmanager
def file_server(folder):
    """Plain HTTP, by Python's own server."""
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.05,), daemon=True).start()
        yield f"http://127.0.0.1:{http.server_port}"
        http.shutdown()


@contextmanager
def nginx(root, work, certificate):
    """Yields its HTTP and HTTPS addresses. /private/ needs a login; requests go to access.log."""
    with ExitStack() as stack:
        port, tls_port = reserved_port(stack), reserved_port(stack)
        (work / "users").write_text(f"{USER}:{{PLAIN}}{PASSWORD}\n")
        kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
        (work / "nginx.conf").write_text(f"""
            daemon off; master_process off; pid nginx.pid; events {{}}
            http {{
              {" ".join(f"{kind}_temp_path {work};" for kind in kinds)}
              log_format short '$status $uri $body_bytes_sent'; access_log access.log short;
              server {{
                listen 127.0.0.1:{port}; listen 127.0.0.1:{tls_port} ssl; root {root};
                ssl_certificate {certificate}; ssl_certificate_key {certificate};
                location /private/ {{
                  alias {root}/; auth_basic archive; auth_basic_user_file {work}/users;
                }}
                location /moved/ {{ rewrite ^/moved(.*) http://127.0.0.1:{port}$1 redirect; }}
                location /portal/ {{ return 200 '<!DOCTYPE html><input type="password">'; }}
                location /busy/ {{ add_header Retry-After 7 always; return 429; }}
                location /closed/ {{ add_header Retry-After 900 always; return 503; }}
              }}
            }}""")
        server = subprocess.Popen(
            [program("nginx"), "-p", work, "-c", "nginx.conf", "-e", "stderr"]
        )
        stack.callback(server.wait)
        stack.callback(server.terminate)
        eventually(lambda: httpx.get(f"http://127.0.0.1:{port}/"))
        yield f"http://127.0.0.1:{port}", f"https://127.0.0.1:{tls_port}"


@contextmanager
def ftp_server(root, certificate=None):
    """Anonymous; or with a certificate, only over TLS and with a login."""
    from pyftpdlib import authorizers, handlers, ioloop, servers

    class Handler(handlers.TLS_FTPHandler if certificate else handlers.FTPHandler):
        authorizer = authorizers.DummyAuthorizer()
        certfile, auth_failed_timeout = str(certificate), 0.001
        tls_control_required = tls_data_required = True

    if certificate:
        Handler.authorizer.add_user(USER, PASSWORD, str(root))
    else:
        Handler.authorizer.add_anonymous(str(root))
    server, stop = servers.FTPServer(("127.0.0.1", 0), Handler, ioloop.IOLoop()), threading.Event()

    def serve():
        while not stop.is_set():
            server.ioloop.loop(0.02, blocking=False)
        server.close_all()

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield f"ftp{'s' * bool(certificate)}://127.0.0.1:{server.address[1]}"
    finally:
        stop.set()
        thread.join()


@contextmanager
def s3_server(monkeypatch, work):
    """Yields a client. Every client made meanwhile has dummy keys and asks no other host."""
    variables = {
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_CONFIG_FILE": str(work / "none"),
        "AWS_SHARED_CREDENTIALS_FILE": str(work / "none"),
    }
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    from botocore.session import get_session
    from moto.server import create_backend_app
    from werkzeug.serving import make_server

    server = make_server("127.0.0.1", 0, create_backend_app("s3"), threaded=True)
    endpoint = f"http://127.0.0.1:{server.port}"
    for name in ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"):
        monkeypatch.setenv(name, endpoint)
    threading.Thread(target=server.serve_forever, args=(0.02,)).start()
    try:
        yield get_session().create_client("s3", endpoint_url=endpoint)
    finally:
        server.shutdown()
