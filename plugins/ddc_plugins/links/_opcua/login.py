"""Opening a session: choosing the endpoint, verifying the server, and only then the password."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

from asyncua import ua
from asyncua.crypto import security_policies
from cryptography import x509

from ddc_plugins.links._opcua import certificates
from ddc_plugins.links._opcua.certificates import Identity
from ddc_plugins.links._opcua.connection import Connection, status_of
from ddc_plugins.links._opcua.options import Options
from ddc_plugins.links._opcua.password import Password
from framework import Error, Message, Setting
from framework.live import LinkError

_POLICIES: dict[str, Any] = {
    "Aes256Sha256RsaPss": security_policies.SecurityPolicyAes256Sha256RsaPss,
    "Aes128Sha256RsaOaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "Basic256Sha256": security_policies.SecurityPolicyBasic256Sha256,
}
_NO_POLICY = security_policies.SecurityPolicyNone.URI
_Mode = ua.MessageSecurityMode
_MODES = {"sign_and_encrypt": _Mode.SignAndEncrypt, "sign": _Mode.Sign}
# What a password can be encrypted under, best first. Servers still use the two retired policies.
_PASSWORD_POLICIES = [
    *(each.URI for each in _POLICIES.values()),
    security_policies.SecurityPolicyBasic256.URI,
    security_policies.SecurityPolicyBasic128Rsa15.URI,
]
_LOGIN_REFUSED = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")


def log_in(options: Options, password: Password, new: Callable[[], Connection]) -> None:
    """Leave the last connection that `new` gave with an active session."""
    pin = options.server_certificate
    pinned = certificates.pinned_fingerprint(pin) if pin else None
    own = options.certificate
    identity = certificates.load_identity(own, options.private_key) if own else None

    discovery = new()
    discovery.open_socket()
    discovery.open_channel()
    endpoint = _endpoint(options, discovery.call(discovery.client.get_endpoints))
    discovery.close()
    shown = certificates.first_of_chain(endpoint.ServerCertificate)
    _check_server(options, endpoint, shown, pinned)
    user = options.user
    secret = password.get(options.password_variable, user, discovery.url) if user else None

    connection = new()
    client = connection.client
    session = _create_session(connection, options, identity, shown)
    # The password is encrypted as this answer says, which need not agree with the first.
    endpoint = _endpoint(options, session.ServerEndpoints)
    _check_server(options, endpoint, client.security_policy.peer_certificate or b"", pinned)
    client.token_policy = _token_policy(options, endpoint)
    try:
        connection.call(lambda: client.activate_session(user, secret))
    except Error as error:
        if (status := status_of(error)) not in _LOGIN_REFUSED:
            raise
        password.refused()
        if not user:
            raise _needs_user(options) from None
        raise Error(
            f"{options.url} refused the user {user} ({status}). Check the name and the password."
        ) from None
    password.accepted()
    connection.keep_alive()


def _create_session(
    connection: Connection, options: Options, identity: Identity | None, server: bytes
) -> ua.CreateSessionResult:
    client = connection.client
    client.name = client.description = certificates.APPLICATION
    client.product_uri = client.application_uri = f"urn:{certificates.APPLICATION}"
    if identity is None or options.policy is None:
        connection.open_socket()
        connection.open_channel()
        return connection.create_session()
    client.application_uri = identity.application_uri
    try:
        peer, own = map(x509.load_der_x509_certificate, (server, identity.certificate))
    except ValueError:
        raise Error(f"The certificate of {options.url} is malformed.") from None
    client.security_policy = _POLICIES[options.policy](peer, own, identity.key, _mode(options))
    client.uaclient.set_security(client.security_policy)
    connection.open_socket()
    has_channel = False
    try:
        connection.open_channel()
        has_channel = True
        return connection.create_session()
    except LinkError as error:
        status = status_of(error)
        if status.startswith(("BadCertificate", "BadSecurityChecks")):
            fault = f"refused this client's certificate ({status})"
        elif not (has_channel or status or isinstance(error.__cause__, TimeoutError)):
            # Some servers just hang up, or give their reason in a form that asyncua cannot read.
            fault = "refused the secure channel, probably because of this client's certificate"
        else:
            raise
        raise Error(
            f"{options.url} {fault}. Have it trust {options.certificate}, which has the "
            f"{certificates.described(identity.certificate)}, and check its clock."
        ) from None


def _mode(options: Options) -> ua.MessageSecurityMode:
    return _MODES[options.mode or "sign_and_encrypt"] if options.policy else _Mode.None_


def _endpoint(
    options: Options, endpoints: Sequence[ua.EndpointDescription] | None
) -> ua.EndpointDescription:
    offered = {
        (each.SecurityPolicyUri, each.SecurityMode): each
        for each in reversed(endpoints or [])
        if (each.EndpointUrl or "").startswith("opc.tcp")
    }
    wanted = _POLICIES[options.policy].URI if options.policy else _NO_POLICY
    if endpoint := offered.get((wanted, _mode(options))):
        return endpoint
    choices = [
        Message(Setting("link", "policy", name), Setting("link", "mode", word))
        for word, mode in _MODES.items()
        for name, policy in _POLICIES.items()
        if (policy.URI, mode) in offered
    ]
    if (_NO_POLICY, _Mode.None_) in offered:
        choices.append(Message("no security"))
    theirs = ", ".join(sorted({str(uri).rpartition("#")[2] for uri, _ in offered})) or "nothing"
    asked = f"{options.policy} with {_mode(options).name}" if options.policy else "no security"
    raise Error(
        Message(
            f"{options.url} has no endpoint for {asked}. It offers ",
            Message.joined(choices, ", or ") or f"{theirs}, which this link does not support",
            ".",
        )
    )


def _token_policy(options: Options, endpoint: ua.EndpointDescription) -> ua.UserTokenPolicy:
    """Return the server's way of logging in that protects the password best."""
    kind = ua.UserTokenType.UserName if options.user else ua.UserTokenType.Anonymous
    offered: dict[str | None, ua.UserTokenPolicy] = {
        each.SecurityPolicyUri or endpoint.SecurityPolicyUri: each
        for each in endpoint.UserIdentityTokens or []
        if each.TokenType == kind
    }
    for uri in [*_PASSWORD_POLICIES, _NO_POLICY] if options.user else offered:
        if uri in offered:
            return dataclasses.replace(offered[uri], SecurityPolicyUri=uri)
    if options.user:
        raise Error(f"{options.url} takes no user name and password on this endpoint.")
    raise _needs_user(options)


def _needs_user(options: Options) -> Error:
    refusal = f"{options.url} admits no anonymous user. Set "
    return Error(Message(refusal, Setting("link", "user", placeholder="NAME"), "."))


def _check_server(
    options: Options, endpoint: ua.EndpointDescription, shown: bytes, pinned: str | None
) -> None:
    """Refuse a server that is not the pinned one, or that would take the password in clear."""
    token = _token_policy(options, endpoint)
    guards_password = bool(options.user) and not options.allow_clear_password
    is_clear = token.SecurityPolicyUri == _NO_POLICY and _mode(options) != _Mode.SignAndEncrypt
    if guards_password and is_clear:
        raise Error(
            Message(
                f"{options.url} would take the password unencrypted. Use a ",
                Setting("link", "policy"),
                " that signs and encrypts, or accept that with ",
                Setting("link", "allow_clear_password", True),
                ".",
            )
        )
    if not (pinned or options.policy or guards_password):
        return
    if not shown:
        raise Error(f"{options.url} shows no certificate, so it cannot be verified.")
    if not certificates.has_fingerprint(shown, pinned):
        fault = "is not the expected one" if pinned else "is not trusted yet"
        raise Error(
            Message(
                f"The certificate of {options.url} {fault}. It has the "
                f"{certificates.described(shown)}. If the server's settings show the same, set ",
                Setting("link", "server_certificate", certificates.fingerprint(shown)),
                ".",
            )
        )
