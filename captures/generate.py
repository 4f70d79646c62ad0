#!/usr/bin/env python3
"""Write the synthetic traces in this folder. It shares no code with bustap, so its checksums are a second opinion."""

import math
import random
from functools import reduce
from pathlib import Path

HERE = Path(__file__).parent


def rtu(*fields: int) -> bytes:
    crc = 0xFFFF
    for byte in fields:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return bytes(fields) + crc.to_bytes(2, "little")


def words(*values: int) -> bytes:
    return b"".join(value.to_bytes(2, "big") for value in values)


def block(text: str) -> bytes:
    body = text.encode() + b"\x03"
    return b"\x02" + body + bytes([reduce(lambda check, byte: check ^ byte, body)])


class Bus:
    def __init__(self, about: str, baud: int, mode: str) -> None:
        self.character = (1 + int(mode[0]) + (mode[1] != "N") + int(mode[2])) / baud
        self.now = 0.0
        self.rows = ["# bustap trace 1", f"# Synthetic. {about}", f"# line: {baud} {mode}", "# timing: exact"]

    def send(self, silence_ms: float, frame: bytes) -> None:
        self.now += silence_ms / 1000 + len(frame) * self.character
        self.rows.append(f"{self.now:.6f} {frame.hex(' ').upper()}")

    def read(self, unit: int, first: int, values: list[int], delay_ms: float, flip: bool = False) -> None:
        self.send(20, rtu(unit, 3, *words(first, len(values))))
        reply = bytearray(rtu(unit, 3, 2 * len(values), *words(*values)))
        reply[4] ^= 0x10 * flip
        self.send(delay_ms, bytes(reply))

    def save(self, name: str) -> None:
        (HERE / name).write_text("\n".join(self.rows) + "\n")


def demo() -> None:
    chance = random.Random(485)
    bus = Bus("A relay (5), a thyristor unit (12), a meter (7) and a dead unit (9), under a careless master.", 9600, "8N1")
    for cycle in range(18):
        amps = round(120 + 14 * math.sin(cycle / 2.5))
        bus.read(5, 0x18, [amps, amps + 2, amps - 1, 3, 21 + 2 * cycle], chance.uniform(11, 17))
        if cycle % 6 == 5:
            bus.read(5, 0x28, [0, 0x10 * (cycle > 6), 3], chance.uniform(11, 17))
        bus.read(12, 5, [992 - cycle % 3 * 5, 640 + 5 * cycle], chance.uniform(22, 30))
        if cycle in (2, 8, 13):
            bus.send(3, b"\x00")
        if cycle in (4, 11):
            bus.read(7, 100, [2301, 499], 8, flip=True)
        bus.read(7, 100, [2300 + chance.randrange(-9, 10), 500], 2.4 if cycle == 6 else chance.uniform(6, 9))
        if cycle % 4 == 1:
            bus.send(20, rtu(9, 3, *words(0, 2)))
            bus.send(200, rtu(9, 3, *words(0, 2)))
            bus.now += 0.18
        if cycle == 3:
            bus.send(20, rtu(12, 6, *words(0, 700)))
            bus.send(24, rtu(12, 6, *words(0, 700)))
        if cycle == 7:
            bus.send(20, rtu(12, 6, *words(4, 500)))
            bus.send(24, rtu(12, 0x86, 8))
        bus.now += 0.2
    bus.save("demo.trace")


def healthy() -> None:
    bus = Bus("Two Modbus RTU slaves with nothing wrong.", 19200, "8E1")
    for cycle in range(6):
        bus.read(1, 0, [100 + cycle, 200], 5)
        bus.read(2, 16, [0x4366, 0x8000 + cycle], 7)
        bus.now += 0.25
    bus.send(20, rtu(1, 6, *words(3, 300)))
    bus.send(6, rtu(1, 6, *words(3, 300)))
    bus.save("healthy-modbus.trace")


def bisynch() -> None:
    bus = Bus("A Eurotherm TU1001 at address 04: polls, a scroll, a write and a refusal.", 9600, "7E1")
    for request, reply in [
        (b"\x040044PV\x05", block("PV48")),
        (b"\x040044SL\x05", block("SL50")),
        (b"\x06", block("FS20")),
        (b"\x06", block("CL100")),
        (b"\x040044SW\x05", block("SW>0042")),
        (b"\x040044" + block("SL5.0"), b"\x06"),
        (b"\x040044" + block("OP50"), b"\x15"),
    ]:
        bus.send(100, request)
        bus.send(15, reply)
    bus.send(20, b"\x04")
    bus.save("ei-bisynch.trace")


if __name__ == "__main__":
    demo()
    healthy()
    bisynch()
