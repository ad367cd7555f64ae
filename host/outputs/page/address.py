"""Where the page is served, and which names it answers to."""

import ipaddress
import re
import socket
from dataclasses import dataclass

from tauscope.model.errors import InputError

_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "::1")
_HOST = r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9_.-]+))"
_LAST_PORT = 65535


@dataclass(frozen=True)
class Address:
    """Port 0 is any free one."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        found = re.fullmatch(rf"(?:{_HOST}:)?(?P<port>[0-9]{{1,5}})", text.lower())
        if not found or int(found["port"]) > _LAST_PORT:
            raise InputError(
                f"{text!r} is not [HOST:]PORT; give a port up to {_LAST_PORT}, such as 8000, or "
                "0.0.0.0:8000 to let other devices in"
            )
        return cls(found["ipv6"] or found["name"] or "127.0.0.1", int(found["port"]))

    @property
    def is_everywhere(self) -> bool:
        return self.host in ("0.0.0.0", "::")

    @property
    def url(self) -> str:
        host = socket.gethostname() if self.is_everywhere else self.host
        return f"http://{f'[{host}]' if ':' in host else host}:{self.port}/"

    def answers_to(self, authority: str, reached: str) -> bool:
        """Whether a request's `host[:port]` means this machine, which it `reached` at that IP.

        Another site can point its own name here, but cannot make a browser send one of these.
        The port is free, as a tunnel changes it.
        """
        found = re.fullmatch(rf"{_HOST}(?::[0-9]{{1,5}})?", authority.lower())
        if not found:
            return False
        names = {self.host, reached}
        if is_loopback := ipaddress.ip_address(reached).is_loopback:
            names.update(_LOOPBACK_NAMES)
        if self.is_everywhere or not is_loopback:
            own = socket.gethostname().lower()
            names.update((own, f"{own.partition('.')[0]}.local"))
        return (found["ipv6"] or found["name"]) in names
