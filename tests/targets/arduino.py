"""Linking a sketch with the Arduino core for an Uno."""

import subprocess
from pathlib import Path

import pytest

from tests.targets.host import tool

ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CORE = ARDUINO / "cores" / "arduino"
BASICS = ("main.cpp", "hooks.c", "wiring.c", "wiring_analog.c", "wiring_digital.c")


def linked(sketch, folder, *more):
    """Return the bytes of flash and of RAM. `more` are further sources and flags."""
    compiler = tool("avr-gcc")
    if not CORE.is_dir():
        pytest.skip("the Arduino core is not installed")
    (folder / "sketch.cpp").write_text(f"#include <Arduino.h>\n{sketch.read_text()}")
    line = [compiler, "-Os", "-mmcu=atmega328p", "-DF_CPU=16000000L"]
    line += ["-I", CORE, "-I", ARDUINO / "variants/standard"]
    sources = ["sketch.cpp", *(CORE / each for each in BASICS)]
    subprocess.run([*line, *sources, *more, "-o", "sketch.elf"], cwd=folder, check=True)
    listing = subprocess.check_output([tool("avr-size"), "sketch.elf"], cwd=folder, text=True)
    text, data, bss = map(int, listing.splitlines()[1].split()[:3])
    return text + data, data + bss
