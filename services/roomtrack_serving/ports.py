"""Choosing the ports to listen on."""

import logging
import os
import socket
from dataclasses import dataclass, replace

from roomtrack.core.errors import InputError
from roomtrack.v1.connection import Address

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Port:
    """Where to listen. A default gives way to any free port; a user's choice does not."""

    address: Address
    is_default: bool = False

    def bind(self) -> socket.socket:
        host, port = self.address.host, self.address.port
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            return socket.create_server((host, port), family=family)
        except OSError as error:
            if not (self.is_default and port):
                number = error.errno or 0  # below 0 for a failed look-up
                reason = os.strerror(number) if number > 0 else "unknown host"
                raise InputError(
                    f"cannot listen on {self.address}: {reason}. Choose another address."
                ) from None
        log.info("%s is taken, so a free port is used", self.address)
        return Port(replace(self.address, port=0)).bind()
