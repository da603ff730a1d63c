"""Requests written by hand, for what an HTTP client will not do: stall, trickle or stop short."""

import http.client
import json
import socket

import httpx


def connect(server):
    return socket.create_connection(("127.0.0.1", httpx.URL(server.url).port), timeout=10)


def head(line, **headers):
    lines = [f"{name.replace('_', '-')}: {value}\r\n" for name, value in headers.items()]
    return f"{line} HTTP/1.1\r\nHost: givd\r\n{''.join(lines)}\r\n".encode()


def read_answer(connection):
    """The status, the headers and the JSON."""
    with http.client.HTTPResponse(connection) as answer:
        answer.begin()
        return answer.status, answer.headers, json.loads(answer.read())
