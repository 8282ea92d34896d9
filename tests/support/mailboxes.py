"""A real SMTP server and a real HTTP server on loopback, which keep what they are sent."""

import contextlib
import email
import email.policy
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from tests.support.waiting import free_port

SECRET = "s3cr3t-t0ken"


class Webhook(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Receiver)
        self.url = f"json://lab:{SECRET}@127.0.0.1:{self.server_port}/hook"
        self.posts, self.refusals, self.is_refusing = [], 0, False
        self.may_answer = threading.Event()
        self.may_answer.set()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.may_answer.set()
        self.shutdown()
        self.server_close()

    @property
    def text(self):
        return "\n".join(post["message"] for post in self.posts)


class _Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        post = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.may_answer.wait()
        if is_refusing := self.server.is_refusing:
            self.server.refusals += 1
        else:
            self.server.posts.append(post)
        self.send_response(503 if is_refusing else 200)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def mail_server():
    """Gives its Apprise URL, and the list of mails."""
    mails = []

    class Handler:
        async def handle_DATA(self, server, session, envelope):
            mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    controller = Controller(
        Handler(), hostname="127.0.0.1", port=free_port(), server_hostname="localhost", ready_timeout=60
    )
    controller.start()
    try:
        yield f"mailto://127.0.0.1:{controller.port}?from=gateway@example.org&to=lab@example.org", mails
    finally:
        controller.stop()
