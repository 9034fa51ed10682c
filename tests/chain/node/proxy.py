"""A loopback proxy in front of a node, through which a test makes that node misbehave."""

import contextlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import requests


class Hangup(Exception):
    """Close the connection without an answer."""


class Status(Exception):
    """Answer with this HTTP status and body."""


def refusal(message, data=None):
    return {"error": {"code": -32000, "message": message, "data": data}}


class Proxy(contextlib.AbstractContextManager):
    """`rules[method](params, forward)` gives the answer; `forward()` gives the node's own.

    The rule for "*" covers all other methods.
    """

    def __init__(self, node_url):
        self.rules = {}
        self.takes_batches = True
        self._node_url = node_url
        self._session = requests.Session()
        self._session.trust_env = False
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.proxy = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def without(self, *methods):
        for method in methods:
            self.rules[method] = lambda *_: refusal("the method does not exist")

    def once(self, method, rule):
        def first(params, forward):
            del self.rules[method]
            return rule(params, forward)

        self.rules[method] = first

    def answer(self, request):
        if isinstance(request, list):
            return [*map(self.answer, request)] if self.takes_batches else refusal("no batches")

        def forward():
            return self._session.post(self._node_url, json=request, timeout=60).json()

        rule = self.rules.get(request["method"], self.rules.get("*"))
        answer = rule(request["params"], forward) if rule else forward()
        return answer | {"jsonrpc": "2.0", "id": request["id"]}

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
        self._session.close()


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        try:
            status, body = 200, json.dumps(self.server.proxy.answer(request))
        except Hangup:
            return
        except Status as reply:
            status, body = reply.args
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass
