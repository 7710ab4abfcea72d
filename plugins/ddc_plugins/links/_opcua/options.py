"""The options of the link, and the checks of them that need no server."""

import re
from dataclasses import dataclass
from typing import Literal
from urllib.parse import urlsplit

from ddc_plugins.links._opcua.node_ids import parse_node_id
from ddc_plugins.links._wired import WiredLink
from framework import Error, Message, Setting

_STANDARD_PORT = 4840
_NEEDS = {"mode": "policy", "certificate": "policy", "private_key": "certificate"}


@dataclass(kw_only=True)
class Options(WiredLink):
    url: str
    """The server, as `opc.tcp://HOST:4840`."""
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] | None = None
    """The security policy. Unset: messages are neither signed nor encrypted."""
    mode: Literal["sign", "sign_and_encrypt"] | None = None
    """What the policy does to each message. Unset: `sign_and_encrypt`."""
    certificate: str | None = None
    """The file of this client's certificate, in DER or PEM. It is made if it does not exist."""
    private_key: str | None = None
    """The file of its key. Unset: that of the certificate, with the suffix `.key`."""
    server_certificate: str | None = None
    """The one certificate that the server may show, as a file, a SHA-256 fingerprint or a SHA-1
    thumbprint. A policy and a password both need it."""
    user: str | None = None
    """The user name. Unset: anonymous."""
    password_variable: str = "DDC_LINK_PASSWORD"
    """The environment variable that holds the password. If it is not set, a terminal asks."""
    allow_clear_password: bool = False
    """Send the password even unencrypted, or without `server_certificate`. Anyone on the network
    may then get it."""

    def __post_init__(self) -> None:
        # This comes first, so that no other message shows the URL.
        if "@" in str(self.url):
            raise Error(
                Message(
                    "The URL holds a login, which would be stored with the run. Set ",
                    Setting("link", "user", placeholder="NAME"),
                    ", and put the password into the environment variable "
                    f"{Options.password_variable}.",
                )
            )
        super().__post_init__()
        self.endpoint_url()
        self._check_security()
        for address in self.addresses():
            try:
                parse_node_id(address)
            except ValueError:
                raise Error(
                    f"The address {self._channel(address)} is no node id. Those look like "
                    "ns=2;s=Valve, ns=2;i=1001 or nsu=URI;s=Valve. In a shell, put the whole "
                    "option in quotes."
                ) from None

    def endpoint_url(self) -> str:
        """Return the URL, with the standard port if it has none."""
        try:
            parts = urlsplit(self.url)
            if parts.scheme == "opc.tcp" and parts.hostname and parts.port != 0:
                port = "" if parts.port else f":{_STANDARD_PORT}"
                return parts._replace(netloc=parts.netloc.rstrip(":") + port).geturl()
        except ValueError:
            pass
        form = Setting("link", "url", placeholder="opc.tcp://HOST:PORT")
        raise Error(Message("The URL must have the form ", form, "."))

    def _check_security(self) -> None:
        """An option that would do nothing is refused, since its user believes in it."""
        for option, needed in _NEEDS.items():
            if getattr(self, option) and not getattr(self, needed):
                raise Error(
                    Message(Setting("link", option), " needs ", Setting("link", needed), ".")
                )
        if self.server_certificate and not (self.policy or self.user):
            raise Error(
                Message(
                    "The server proves that its certificate is its own only under a ",
                    Setting("link", "policy"),
                    ".",
                )
            )
        if self.policy and not self.certificate:
            raise Error(
                Message(
                    "A security policy needs a certificate for this client. Set ",
                    Setting("link", "certificate", "client.der"),
                    ". The file is made if it does not exist.",
                )
            )
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", self.password_variable):
            fault = " takes the name of an environment variable, and not the password."
            raise Error(Message(Setting("link", "password_variable"), fault))
