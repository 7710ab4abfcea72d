"""The rig behind pymodbus's TCP server. The word after the port may be `cdab`.

The valve is also at SCALED_VALVE. Holding registers 100 to 399 and coils 16 to 47 only store.
"""

import asyncio
import logging
import math
import struct
import sys

from tests.servers import base

SCALED_VALVE = "holding:20:int16:0..27648:0..100"
# For each table and offset: the signal, its format and the counts for each unit.
MAP = {
    ("holding", 0): ("valve", "f", 1),
    ("holding", 2): ("set_point", "f", 1),
    ("holding", 10): ("heartbeat", "H", 1),
    ("holding", 20): ("valve", "h", 276.48),
    ("input", 0): ("level", "f", 1),
    ("input", 2): ("plant_heartbeat", "H", 1),
}


class Server(base.Server):
    module, link = "tests.servers.modbus", "modbus"
    addresses = {  # noqa: RUF012
        "valve": "holding:0:float32",
        "level": "input:0:float32",
        "set_point": "holding:2:float32",
        "enable": "coil:0",
        "heartbeat": "holding:10:uint16",
        "plant_heartbeat": "input:2:uint16",
    }

    def connection(self):
        order = self.words[0] if self.words else "abcd"
        return {"host": "127.0.0.1", "port": self.port, "word_order": order}


async def serve(folder, port, order="abcd"):
    from pymodbus.constants import ExcCodes
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    rig, step = base.Rig(folder), -1 if order == "cdab" else 1

    async def act(function, first, start, count, registers, written):
        if function in (1, 2, 5, 15):
            registers[0] = int(rig.read("enable") != 0)
            return None
        for (table, offset), (name, form, counts) in MAP.items():
            size = struct.calcsize(form) // 2
            if (table == "input") != (function == 4) or not -size < offset - start < count:
                continue
            if not written:
                is_bad = name == "level" and rig.has("bad")
                raw = math.nan if is_bad else counts * rig.read(name)
                packed = struct.pack(f">{form}", raw if form == "f" else round(raw))
                at = offset - first
                registers[at : at + size] = struct.unpack(f">{size}H", packed)[::step]
                continue
            if (offset, size) != (start, count):
                return ExcCodes.ILLEGAL_ADDRESS
            (raw,) = struct.unpack(f">{form}", struct.pack(f">{size}H", *written[::step]))
            if not rig.write(name, raw / counts):
                return ExcCodes.DEVICE_FAILURE
        return None

    def registers(*spans):
        return [SimData(at, count=count, datatype=DataType.REGISTERS) for at, count in spans]

    def bits():
        return [SimData(0, values=[False] * 48, datatype=DataType.BITS)]

    tables = bits(), bits(), registers((0, 4), (10, 1), (20, 1), (100, 300)), registers((0, 3))
    server = ModbusTcpServer(SimDevice(1, tables, action=act), address=("127.0.0.1", int(port)))
    await server.serve_forever(background=True)
    rig.ready()
    await asyncio.Event().wait()


if __name__ == "__main__":
    logging.disable()
    asyncio.run(serve(*sys.argv[1:]))
