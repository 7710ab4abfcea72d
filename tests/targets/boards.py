"""An exported file on a simulated Arduino Uno and on a simulated Cortex-M4.

Each replays rows [y, r, u, any d]: it steps, reports its move, and is told that u was applied.
"""

import re
import subprocess
from typing import NamedTuple

import numpy as np

from tests.targets.host import HERE, STRICT, tool


class Replay(NamedTuple):
    u: np.ndarray
    work: np.ndarray
    """The cycles of each step on the Uno, and its instructions on the Cortex-M4."""
    ram: int
    """The static data and the deepest stack."""
    flash: int
    """Without the rows that are replayed."""


def stated_memory(source):
    """The bytes of RAM and of flash that a file's top comment promises."""
    return tuple(
        int(re.search(rf"{name}: +(\d+)", source.read_text())[1]) for name in ("RAM", "Flash")
    )


def on_uno(source, rows, real="float"):
    compiler, simulator = tool("avr-gcc"), tool("simavr")
    program = _built([compiler, "-mmcu=atmega328p", "-Os", HERE / "uno.c"], source, rows, real)
    line = [simulator, "-m", "atmega328p", "-f", "16000000", program]
    return _replayed(line, tool("avr-size"), program, rows, real)


def on_cortex_m4(source, rows, real="float"):
    compiler, simulator = tool("arm-none-eabi-gcc"), tool("qemu-system-arm")
    core = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-O2"]
    # The linker's script allows 32 kB of RAM. libgcc has the arithmetic of double.
    bare = [
        "-ffreestanding",
        "-nostdlib",
        "-T",
        HERE / "cortex_m4.ld",
        HERE / "cortex_m4.c",
        "-lgcc",
    ]
    program = _built([compiler, *core, *bare], source, rows, real)
    # With -icount, the board's clock counts instructions.
    board = ["-M", "mps2-an386", "-icount", "shift=6", "-nic", "none", "-nographic", "-semihosting"]
    line = [simulator, *board, "-kernel", program]
    return _replayed(line, tool("arm-none-eabi-size"), program, rows, real)


def _built(line, source, rows, real):
    folder, suffix = source.parent, "f" * (real == "float")
    table = ",\n".join(
        "{" + ", ".join(f"{each!r}{suffix}" for each in row) + "}" for row in rows.tolist()
    )
    (folder / "rows.h").write_text(
        f'#include "{source.name}"\n#define ROWS {{{table}}}\n'.replace(",\n", ", ")
    )
    subprocess.run(
        [*line, "-std=c99", *STRICT, "-I", folder, "-o", folder / "board.elf"], check=True
    )
    return folder / "board.elf"


def _replayed(line, size_tool, program, rows, real):
    done = subprocess.run(
        line, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=60, check=True
    )
    printed = done.stdout + done.stderr

    def reported(letter, dtype):
        return np.frombuffer(
            bytes.fromhex("".join(re.findall(rf"<{letter}(\w+)>", printed))), dtype
        )

    sizes = subprocess.run([size_tool, program], capture_output=True, text=True, check=True).stdout
    text, data, bss = map(int, sizes.splitlines()[1].split()[:3])
    dtype = np.dtype("<f4" if real == "float" else "<f8")
    u, (stack,) = reported("u", dtype).reshape(len(rows), -1), reported("s", "<u4")
    flash = text + data - rows.size * dtype.itemsize
    return Replay(u.astype(float), reported("w", "<u4"), data + bss + int(stack), flash)
