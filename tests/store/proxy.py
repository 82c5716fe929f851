"""An HTTP server on loopback that passes requests on to another, and may delay them or answer in its place."""

import http.client
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit


def s3_error(status, code):
    return status, f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *arguments):
        pass

    def serve(self):
        server, self.body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        server.seen.append((self.command, self.path))
        server.waiting.add(self)
        server.most_at_once = max(server.most_at_once, len(server.waiting))
        time.sleep(server.delay)
        server.waiting.discard(self)
        if answer := server.answer(self):
            (status, body), headers = answer, {"Content-Length": len(answer[1])}
        else:
            onward = http.client.HTTPConnection(server.target)
            onward.request(self.command, self.path, self.body, {k: v for k, v in self.headers.items() if k != "Expect"})
            response = onward.getresponse()
            status, body, headers = response.status, response.read(), dict(response.getheaders())
            onward.close()
        self.send_response_only(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            if name.lower() not in ("connection", "transfer-encoding"):
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = serve


class _Server(ThreadingHTTPServer):
    request_queue_size = 128


@contextmanager
def proxy(target):
    """Its `answer` takes a request, and gives None or a status and a body."""
    with _Server(("127.0.0.1", 0), _Handler) as server:
        server.target, server.url = urlsplit(target).netloc, f"http://127.0.0.1:{server.server_port}"
        server.seen, server.waiting, server.most_at_once = [], set(), 0
        server.delay, server.answer = 0, lambda request: None
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
