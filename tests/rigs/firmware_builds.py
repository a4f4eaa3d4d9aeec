"""Builds the firmware and runs it without hardware: on the host, or in simavr."""

import subprocess
from pathlib import Path

from tests.rigs.peripherals import in_g_and_degrees

LIBRARY = Path(__file__).resolve().parents[2] / "firmware_bridge" / "arduino" / "harbpd"
HARNESSES = Path(__file__).with_name("firmware")
ENCODER = LIBRARY / "src" / "harbpd_frame.c"
STRICT = ["-Wall", "-Wextra", "-Werror", f"-I{LIBRARY / 'src'}"]


def run(*command, stdin=b""):
    result = subprocess.run(command, input=stdin, capture_output=True)
    assert result.returncode == 0, (result.stdout + result.stderr).decode(errors="replace")[-3000:]
    return result.stdout


def as_felt(samples):
    return in_g_and_degrees(samples).astype(float).tobytes()


def build_encoder(folder):
    checks = ["-std=c99", "-pedantic", "-Wconversion", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    run("cc", *STRICT, *checks, ENCODER, HARNESSES / "encode.c", "-o", folder / "encode")
    return folder / "encode"


def build_uno(folder):
    """A function from samples [n, 6] in SI units to the bytes that the Uno sends."""
    (folder / "build").mkdir()
    run(
        *["arduino-builder", "-fqbn", "arduino:avr:uno", "-build-path", folder / "build"],
        *["-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder", "-tools", "/usr/bin"],
        *["-libraries", LIBRARY.parent, "-prefs=compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"],
        LIBRARY / "examples" / "UnoMpu6050" / "UnoMpu6050.ino",
    )
    run("cc", "-O1", HARNESSES / "uno.c", "-lsimavr", "-lm", "-o", folder / "uno")
    return lambda samples: run(folder / "uno", folder / "build" / "UnoMpu6050.ino.elf", stdin=as_felt(samples))


def run_nano(folder, samples):
    """What the Nano's sketch advertises, and its notifications."""
    sketch = LIBRARY / "examples" / "Nano33Ble" / "Nano33Ble.ino"
    run("cc", *STRICT, "-c", ENCODER, "-o", folder / "encoder.o")
    run(
        "c++", *STRICT, "-std=c++17", f"-I{HARNESSES}", folder / "encoder.o", "-x", "c++", sketch, "-o", folder / "nano"
    )
    advertised, *notifications = run(folder / "nano", stdin=as_felt(samples)).decode().splitlines()
    return advertised.lower().split(), [bytes.fromhex(line) for line in notifications]
