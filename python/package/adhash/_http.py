"""One request to `adhash serve`, with its warnings and errors as those of an embedded engine.

Each request has a connection of its own, and is never sent again. Closing the connection, as Ctrl-C does, cancels it.
"""

import re
import ssl
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from email.message import Message
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPSConnection, IncompleteRead
from urllib.parse import urlencode, urlsplit

from adhash.errors import Error, UsageError, of_kind, warn

CONNECT_SECONDS = 30
# The kind of an error for which the server names none.
KIND_OF_STATUS = {
    401: "access",
    403: "access",
    413: "limit",
    414: "limit",
    422: "invalid",
    500: "internal",
    503: "limit",
}
POSITION = re.compile(r"(?:^|, )line (\d+)(?:, column (\d+))?: ")
# What an answer ends with if its query fails after the first byte.
TRAILER = re.compile(rb'\n"INCOMPLETE[^\n]*\nerror: (.*)', re.DOTALL)


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Message
    body: bytes


class Client:
    def __init__(self, url: str, token: str | None, ca_file: str | None) -> None:
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            self._address = (parts.hostname or "", parts.port)
        except ValueError as error:
            raise UsageError(f"{url} is not the URL of a server: {error}") from error
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.query or parts.username is not None:
            raise UsageError("a server's URL is http or https, a host and a path, with no query or user name")
        if token is not None and not re.fullmatch(r"[!-~]+", token.strip()):
            raise UsageError("a token is one word of ASCII characters")
        self._url = parts.geturl()
        self._root = parts.path.rstrip("/").removesuffix("/sparql")
        self._tls = ssl.create_default_context(cafile=ca_file) if parts.scheme == "https" else None
        self._authorization = {"Authorization": f"Bearer {token.strip()}"} if token else {}
        self.is_closed = False

    def send(
        self,
        path: str,
        parameters: Mapping[str, str],
        content: tuple[str, bytes] | None = None,
        *,
        is_write: bool = False,
        harmless: bytes | None = None,
    ) -> Reply:
        """Sends a GET, or with `content`, which is a media type and a body, a POST.

        A refusal that begins with `harmless` is returned, and any other is raised.
        """
        if self.is_closed:
            raise UsageError("the connection is closed")
        headers = {**self._authorization, **({"Content-Type": content[0]} if content else {})}
        target = f"{self._root}{path}?{urlencode(parameters)}"
        with closing(self._connect()) as connection:
            try:
                # A server that refuses a body may close the connection while it is sent, and still say why.
                with suppress(BrokenPipeError, ConnectionResetError):
                    connection.request("POST" if content else "GET", target, content and content[1], headers)
                with connection.getresponse() as response:
                    reply = Reply(response.status, response.headers, response.read())
            except (OSError, HTTPException) as error:
                raise self._lost(error, is_write) from error
        for warning in reply.headers.get_all("AdHash-Warning", []):
            text = re.sub(r"\\u\{([0-9a-f]+)\}", lambda escape: chr(int(escape[1], 16)), warning)
            message, _, help = text.partition("; help: ")
            warn(message, help)
        if reply.status >= HTTPStatus.MULTIPLE_CHOICES and not (harmless and reply.body.startswith(harmless)):
            raise self._refusal(reply, is_write)
        return reply

    def _connect(self) -> HTTPConnection:
        if self._tls:
            connection: HTTPConnection = HTTPSConnection(*self._address, timeout=CONNECT_SECONDS, context=self._tls)
        else:
            connection = HTTPConnection(*self._address, timeout=CONNECT_SECONDS)
        try:
            connection.connect()
        except OSError as error:
            connection.close()
            raise of_kind("network", f"cannot reach {self._url}: {error}") from error
        connection.sock.settimeout(None)
        return connection

    def _lost(self, error: object, is_write: bool) -> Error:
        if isinstance(error, IncompleteRead) and (trailer := TRAILER.search(error.partial[-4096:])):
            error = trailer[1].decode(errors="replace").strip()
        help = "the write may or may not have been applied" if is_write else None
        return of_kind("network", f"{self._url} gave no whole reply: {error}", help=help)

    def _refusal(self, reply: Reply, is_write: bool) -> Error:
        text = reply.body.decode(errors="replace").strip()
        kind = reply.headers.get("AdHash-Error") or KIND_OF_STATUS.get(reply.status)
        if kind == "invalid":
            return of_kind(kind, "the write would leave data that does not conform to the shapes", report=text)
        if kind is None and not HTTPStatus.BAD_REQUEST <= reply.status < HTTPStatus.INTERNAL_SERVER_ERROR:
            return self._lost(f"status {reply.status}", is_write)
        message, _, help = text.partition("\nhelp: ")
        position = POSITION.search(message)
        line, column = (int(number) if number else None for number in (position.groups() if position else ("", "")))
        return of_kind(
            kind or "usage", message or f"status {reply.status}", help=help or None, line=line, column=column
        )
