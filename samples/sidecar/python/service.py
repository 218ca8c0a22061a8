"""A service in Python, with the standard library only. Start a sidecar, then: python3 service.py"""

import json
import os
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

SIDECAR_URL = os.environ.get("SIDECAR_URL", "http://127.0.0.1:5103")
TOKEN = os.environ.get("SIDECAR_TOKEN", "")


def sidecar(path, body):
    """Posts to the sidecar, and returns the status and the envelope."""
    headers = {"Content-Type": "application/json", "Authorization": f"Bearer {TOKEN}"}
    request = Request(SIDECAR_URL + path, json.dumps(body).encode(), headers)
    try:
        with build_opener(ProxyHandler({})).open(request, timeout=30) as answer:
            return answer.status, json.load(answer)
    except HTTPError as failure:
        return failure.code, json.load(failure)


def greet(call):
    return 200, {"response": f"Hello {call['params']['name']}, from Python"}


def quote(call):
    # The sidecar's envelope is also a handler's, so a result or an error is passed on as it is.
    return sidecar("/v1/call/prices.get", {"params": call["params"], "meta": call["meta"]})


def user_created(event):
    welcomed = {"name": event["params"]["name"], "by": "python"}
    return sidecar("/v1/emit/user.welcomed", {"params": welcomed})


ROUTES = {"/greet": greet, "/quote": quote, "/user-created": user_created}


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"  # keeps connections alive
    disable_nagle_algorithm = True

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        try:
            status, envelope = ROUTES[self.path](body)
        except Exception as error:
            status, envelope = 500, {"error": {"name": type(error).__name__, "message": str(error)}}
        data = json.dumps(envelope).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)


class Server(ThreadingHTTPServer):
    request_queue_size = 512  # the default of 5 drops connections in a burst


def register(port):
    schema = {
        "name": "python",
        "settings": {"baseUrl": f"http://127.0.0.1:{port}"},
        "actions": {
            "greet": {"params": {"name": "string|min:1"}, "handler": "/greet"},
            "quote": {"timeout": 10000, "handler": "/quote"},
        },
        "events": {"user.created": "/user-created"},
    }
    for _ in range(60):  # the sidecar may start after this program
        try:
            status, answer = sidecar("/v1/registry/services", schema)
        except OSError as error:
            status, answer = 503, error
        if status != 503:
            break
        time.sleep(0.5)
    if status != 200:
        raise SystemExit(f"Could not register: {answer}")


if __name__ == "__main__":
    server = Server(("127.0.0.1", int(os.environ.get("PORT", "0"))), Handler)
    register(server.server_port)
    print("Registered.", flush=True)
    server.serve_forever()
