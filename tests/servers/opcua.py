"""asyncua's server in front of the rig, as strict about writes as a PLC.

With the word `secure`, it also has a certificate, three security policies and a user.
Faults besides the rig's: `uncertain`, `untrusted`, `hang_up` (on a secure channel), `no_anonymous`,
`clear_password`, `two_faced` (the same, but only once a session is made), `brief` (lifetimes),
`expired` (the session) and `moved` (the namespaces).
"""

import asyncio
import copy
import gc
import json
import logging
import sys
import uuid
from pathlib import Path

from tests.servers import base

NAMESPACE, USER, PASSWORD = "urn:test:rig;1", "engineer", "correct hørse"
GUID = uuid.UUID("72962b91-fa75-4ae6-8d28-b404dc7daf63")
RIG = {
    "valve": ("Valve", "Float"),
    "level": ("Level", "Double"),
    "set_point": ("SetPoint", "Double"),
    "enable": ("Enable", "Boolean"),
    "heartbeat": ("Heartbeat", "Int16"),
    "plant_heartbeat": ("PlantHeartbeat", "Int32"),
}
WHOLE = ("Boolean", "SByte", "Byte", "Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64")
IDENTIFIERS = {1001: 1.0, '"DB"."Tag"': 2.0, "a;b=c": 3.0, GUID: 4.0, b"\x01\xff": 5.0}
BRIEF_MILLISECONDS = 200


class Server(base.Server):
    module, link = "tests.servers.opcua", "opcua"
    addresses = {name: f"ns=2;s={node}" for name, (node, _) in RIG.items()}  # noqa: RUF012

    def connection(self):
        return {"url": f"opc.tcp://127.0.0.1:{self.port}"}

    @property
    def certificate(self):
        return self.folder / "server.der"

    def events(self, kind):
        """What came with each `read`, `write`, `login`, `renewal` or `close`."""
        log = self.folder / "events"
        lines = log.read_text().split("\n")[:-1] if log.exists() else []
        return [detail for each, detail in map(json.loads, lines) if each == kind]


def note(rig, kind, detail=None):
    with (rig.folder / "events").open("a") as log:
        log.write(json.dumps([kind, detail]) + "\n")


async def add_nodes(server):
    from asyncua import ua

    async def add(identifier, value, kind, writable=True, data_type=None):
        variant = ua.Variant(value, ua.VariantType[kind])
        node = await server.nodes.objects.add_variable(
            ua.NodeId(identifier, 2), "2:Variable", variant, datatype=data_type
        )
        await node.set_writable(writable)
        return node

    await server.register_namespace(NAMESPACE)
    for name, (node, kind) in RIG.items():
        await add(node, 0, kind, writable=name not in ("level", "plant_heartbeat"))
    for kind in (*WHOLE, "Float", "Double"):
        await add(kind, 0, kind)
    for identifier, value in IDENTIFIERS.items():
        await add(identifier, value, "Double")
    await add("Text", "50", "String")
    await add("Array", [1.0, 2.0], "Double")
    await add("Infinite", float("inf"), "Double")
    await add("Duration", 0.0, "Double", data_type=ua.NodeId(ua.ObjectIds.Duration))
    await add("Number", 0, "Int16", data_type=ua.NodeId(ua.ObjectIds.Number))
    await add("Empty", None, "Null", data_type=ua.NodeId(ua.ObjectIds.Number))
    for name, bit in (("Hidden", "CurrentRead"), ("Locked", "CurrentWrite")):
        node = await add(name, 0.0, "Double")
        await node.unset_attr_bit(ua.AttributeIds.UserAccessLevel, ua.AccessLevel[bit])


def serve_rig(server, rig):
    from asyncua import ua
    from asyncua.common.utils import ServiceError

    service, codes = server.iserver.attribute_service, ua.StatusCodes
    signals = {ua.NodeId(node, 2): (name, kind) for name, (node, kind) in RIG.items()}
    stored_read, stored_write = service.read, service.write

    def present(item, stored):
        if item.AttributeId != ua.AttributeIds.Value:
            return stored
        if item.NodeId == ua.NodeId(ua.ObjectIds.Server_NamespaceArray) and rig.has("moved"):
            return ua.DataValue(ua.Variant(stored.Value.Value[::-1]))
        if item.NodeId not in signals:
            return stored
        name, kind = signals[item.NodeId]
        value, status = rig.read(name), codes.Good
        if name == "level" and rig.has("bad"):
            status = codes.BadSensorFailure
        if name == "level" and rig.has("uncertain"):
            status = codes.UncertainLastUsableValue
        variant = ua.Variant(int(value) if kind in WHOLE else value, ua.VariantType[kind])
        return ua.DataValue(variant, ua.StatusCode(status))

    def read(parameters, **user):
        if rig.has("expired"):
            raise ServiceError(codes.BadSessionIdInvalid)
        note(rig, "read", [each.NodeId.to_string() for each in parameters.NodesToRead])
        return list(map(present, parameters.NodesToRead, stored_read(parameters, **user)))

    async def write_one(item, user):
        if item.Value.SourceTimestamp or item.Value.ServerTimestamp:
            return ua.StatusCode(codes.BadWriteNotSupported)
        (status,) = await stored_write(ua.WriteParameters([item]), **user)
        if status.is_good() and item.NodeId in signals:
            is_accepted = rig.write(signals[item.NodeId][0], item.Value.Value.Value)
            return ua.StatusCode(codes.Good if is_accepted else codes.BadOutOfRange)
        return status

    async def write(parameters, **user):
        # The server writes its own status in this way too, once a second.
        if nodes := [x.NodeId for x in parameters.NodesToWrite if x.NodeId.NamespaceIndex]:
            note(rig, "write", [each.to_string() for each in nodes])
        return [await write_one(each, user) for each in parameters.NodesToWrite]

    service.read, service.write = read, write


def ask_for_clear_password(endpoints):
    none = "http://opcfoundation.org/UA/SecurityPolicy#None"
    for each in endpoints:
        each.UserIdentityTokens[-1].SecurityPolicyUri = none


def watch_sessions(server, rig):
    from asyncua import ua
    from asyncua.common.connection import SecureConnection
    from asyncua.server.internal_session import InternalSession
    from asyncua.server.uaprocessor import UaProcessor

    open_channel, create = SecureConnection.open, InternalSession.create_session
    activate, close = InternalSession.activate_session, InternalSession.close_session
    get_endpoints, answer_channel = server.iserver.get_endpoints, UaProcessor.open_secure_channel

    # `brief` only announces short lifetimes. Enforcing them would fail on a loaded machine.
    def opened(self, parameters, server):
        if rig.has("brief"):
            parameters.RequestedLifetime = BRIEF_MILLISECONDS
        if parameters.RequestType == ua.SecurityTokenRequestType.Renew:
            note(rig, "renewal")
        return open_channel(self, parameters, server)

    def asked_for_channel(self, header, *arguments):
        if rig.has("hang_up") and header.SenderCertificate:
            return self._transport.close()
        return answer_channel(self, header, *arguments)

    async def created(self, *arguments, **more):
        result = await create(self, *arguments, **more)
        if rig.has("brief"):
            result.RevisedSessionTimeout = BRIEF_MILLISECONDS
        if rig.has("two_faced"):
            ask_for_clear_password(result.ServerEndpoints)
        return result

    async def activated(self, parameters, certificate):
        password = getattr(parameters.UserIdentityToken, "Password", None)
        form = password and ("clear" if PASSWORD.encode() in password else "encrypted")
        note(rig, "login", form)
        return await activate(self, parameters, certificate)

    async def closed(self, *arguments, **more):
        note(rig, "close")
        await close(self, *arguments, **more)

    async def endpoints(*arguments, **more):
        offered = copy.deepcopy(await get_endpoints(*arguments, **more))
        if rig.has("no_anonymous"):
            for each in offered:
                del each.UserIdentityTokens[0]
        if rig.has("clear_password"):
            ask_for_clear_password(offered)
        return offered

    SecureConnection.open, InternalSession.create_session = opened, created
    InternalSession.activate_session, InternalSession.close_session = activated, closed
    server.iserver.get_endpoints, UaProcessor.open_secure_channel = endpoints, asked_for_channel


async def secure(server, rig):
    from asyncua import ua
    from asyncua.common.utils import ServiceError
    from asyncua.crypto.cert_gen import setup_self_signed_certificate
    from cryptography import x509

    async def validate(certificate, client):
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        if client.ApplicationUri not in names.get_values_for_type(x509.UniformResourceIdentifier):
            raise ServiceError(ua.StatusCodes.BadCertificateUriInvalid)
        if rig.has("untrusted"):
            raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

    key, certificate = rig.folder / "server.pem", rig.folder / "server.der"
    use = [x509.ExtendedKeyUsageOID.SERVER_AUTH]
    uri = server.get_application_uri()
    await setup_self_signed_certificate(key, certificate, uri, "localhost", use, {})
    await server.load_certificate(certificate)
    await server.load_private_key(key)
    server.set_certificate_validator(validate)
    lacking = ua.SecurityPolicyType.Aes128Sha256RsaOaep_Sign
    server.set_security_policy(
        [
            each
            for each in ua.SecurityPolicyType
            if ("Sha256" in each.name or each.name == "NoSecurity") and each != lacking
        ]
    )


async def main(folder, port, *words):
    import asyncua
    from asyncua.crypto.permission_rules import User, UserRole

    class Users:
        def get_user(self, iserver, username=None, password=None, certificate=None):
            if (username, password) in ((None, None), (USER, PASSWORD)):
                return User(role=UserRole.User)
            return None

    logging.disable()
    rig, server = base.Rig(Path(folder)), asyncua.Server(user_manager=Users())
    await server.init()
    # Its default is every address of the machine.
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    server.set_security_policy([asyncua.ua.SecurityPolicyType.NoSecurity])
    if "secure" in words:
        await secure(server, rig)
    await add_nodes(server)
    await server.start()
    serve_rig(server, rig)
    watch_sessions(server, rig)
    gc.freeze()
    gc.enable()
    rig.ready()
    await asyncio.Event().wait()


if __name__ == "__main__":
    gc.disable()  # It would treble the time that the standard nodes take to load.
    asyncio.run(main(*sys.argv[1:]))
