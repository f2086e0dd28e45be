"""An OAuth 2 token endpoint on loopback, for one client."""

import base64
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl


def unsigned_token(claims):
    parts = [json.dumps(part).encode() for part in ({"alg": "none"}, claims)]
    return "".join(base64.urlsafe_b64encode(part).decode().rstrip("=") + "." for part in parts)


class TokenEndpoint(ThreadingHTTPServer):
    def __init__(self, client_id, secret, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.client_id, self.secret = client_id, secret
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}/token"
        self.life, self.issued, self.requests = 3600, [], 0
        self.answer = None
        """A status and a body, to give in place of a token."""
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def server_close(self):
        self.shutdown()
        super().server_close()

    def client(self, scope):
        """The options for `[kafka.client]`."""
        return {
            "sasl_mechanism": "OAUTHBEARER",
            "sasl_oauthbearer_token_endpoint_url": self.url,
            "sasl_oauthbearer_client_id": self.client_id,
            "sasl_oauthbearer_client_secret": self.secret,
            "sasl_oauthbearer_scope": scope,
        }

    def grant(self, authorization, form):
        login = base64.b64decode(authorization.removeprefix("Basic ")).decode()
        client_id, _, secret = login.partition(":")
        if (client_id, secret) != (self.client_id, self.secret):
            why = f"{secret} is not the secret"
            return 401, {"error": "invalid_client", "error_description": why}
        if form.get("grant_type") != "client_credentials":
            return 400, {"error": "unsupported_grant_type"}
        now = time.time()
        claims = {"sub": client_id, "scope": form.get("scope"), "exp": now + self.life}
        self.issued.append(token := unsigned_token(claims))
        return 200, {"access_token": token, "token_type": "Bearer", "expires_in": self.life}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.requests += 1
        form = dict(parse_qsl(self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()))
        if self.server.answer:
            status, body = self.server.answer
        else:
            status, answer = self.server.grant(self.headers["Authorization"], form)
            body = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Location", f"{self.server.url}/elsewhere")
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST

    def log_message(self, *_):
        pass
