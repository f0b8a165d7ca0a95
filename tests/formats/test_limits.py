"""Small files that ask for much memory are refused before they get it."""

import gzip
import io
import json
import os
import struct
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import pytest
from formats.networks.test_onnx import model
from oracle import ROOT

from rigor import InputError, certificate
from rigor.formats import files, limits, problem_file, toml_text

MIB = files.MIB
SCRIPT = """
import json, sys, rigor
for reader, path in json.loads(sys.argv[1]):
    try:
        getattr(rigor, reader)(path)
        print("accepted")
    except rigor.InputError as error:
        print(repr(str(error)[-500:]))
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def gzipped(piece, mebibytes, start=b""):
    """Members of a gzip file may follow each other, so one mebibyte is packed only once."""
    return gzip.compress(start) + gzip.compress(piece * (MIB // len(piece))) * mebibytes


def deflated_zeros(mebibytes):
    packer = zlib.compressobj()
    first, later = (packer.compress(bytes(MIB)) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    return first + later * (mebibytes - 1)


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8 * (kind != 15))


def matrix(kind, shape, *parts):
    head = element(6, struct.pack("<II", kind, 0)) + element(5, struct.pack("<ii", *shape)) + element(1, b"W")
    return element(14, head + b"".join(parts))


def matlab(variable):
    return b"MATLAB 5.0".ljust(124) + b"\0\1IM" + variable


def nested_cells(depth):
    variable = matrix(1, (0, 0))
    for _ in range(depth):
        variable = matrix(1, (1, 1), variable)
    return variable


def npz(shape, mebibytes=0):
    archive = zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1)
    with archive, archive.open("W1.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": shape})
        member.writelines([bytes(MIB)] * mebibytes)
    return stream.getvalue()


def onnx_file(shape, text):
    return model(shape, text).SerializeToString()


def chained(first, step, count):
    lines = [f"t0 = {first}", *(f"t{k + 1} = {step.replace('@', f't{k}')}" for k in range(count))]
    return ";".join([*lines, f"y = Add(x, t{count})"])


def bombs():
    """(reader, content, what the refusal says)."""
    ode = b"horizon = 1\nstates.x = 0\n"
    for content, message in [
        (gzipped(b"\0", 2000), "unpacked, it is larger than the limit of 128 MiB"),
        (b"\x08\x07\x3a\x80\x80\x80\x08" + b"\x0a\0" * 8 * MIB, "limit of 500,000 nodes"),
        (onnx_file([10**6, 10**6], "y = Relu(x)"), "more than 100,000"),
        (onnx_file([10**5], "y = Relu(x)"), "limit of 30,000,000 pairs"),
        (onnx_file([1], "y = Expand(x, [10**6, 10**6])"), "limit of 40,000,000 numbers"),
        (onnx_file([1], "c = ConstantOfShape([3000, 3000]); d = Add(c, c); y = Add(x, d)"), "limit of 40,000,000"),
        (onnx_file([1], "c = ConstantOfShape([6000, 3000]); y = Clip(x, c)"), "do not fit"),
        (onnx_file([1], chained("Identity(w(1))", "Concat(@, @, axis=0)", 60)), "limit of 40,000,000 numbers"),
        (onnx_file([1], chained("Identity(f(3))", "Mul(@, @)", 60)), "too many digits"),
        (matlab(element(15, deflated_zeros(2000))), "unpacked, it is larger than the limit of 128 MiB"),
        (matlab(matrix(1, (10**5, 10**5))), "limit of 20,000,000 numbers"),
        (matlab(matrix(4, (10**5, 10**5), element(16, b""))), "limit of 20,000,000 numbers"),
        (matlab(nested_cells(500)), "nests more than 50"),
        (npz((10**5, 10**5)), "shorter than its shape"),
        (npz((4200, 4200), 135), "unpacked, it is larger than the limit of 128 MiB"),
        (b"1,1" + b"," * 4 * MIB, "four counts"),
        (b"99999\n99999\n0\n1\n", "limit of 10,000,000 weights"),
        (b"1,99999,99999,1,\n99999,99999,\n", "limit of 10,000,000 weights"),
    ]:
        yield "load_network", content, message
    for content, message in [
        (gzipped(b" ", 33), "limit of 32 MiB"),
        (b"a." * MIB + b"a = 1", "more than 4 parts"),
        (b"a = [" + b"{}," * 8 * MIB, "limit of 100,000 keys"),
        (b"a = [" + b"[]," * 8 * MIB, "limit of 2,000,000 values"),
        (b'inputs.x = 0\nnetwork.layers = [{weights = [["1/3^4000/5^2000",' + b"1," * 200_000 + b"]]}]", "much memory"),
        (b"a = " + b"[" * 10**5, "nest too deeply"),
        (ode + b"dynamics.x = " + b"[" * 200 + b"]" * 200, "nest more than 20"),
        (ode + b"dynamics.x = " + b"9" * 20 * MIB, "too many digits"),
        (ode + b"dynamics.x = '" + b"x+" * 8 * MIB + b"x'", "limit of 1,500,000 symbols"),
    ]:
        yield "load_problem", content, message
    for content, message in [
        (gzipped(b" ", 4000), "unpacked, it is larger than the limit of 256 MiB"),
        (gzipped(b"[],", 40, b"["), "limit of 800 MiB of memory"),
        (gzipped(b"a", 100, '"\N{ROCKET}'.encode()), "limit of 800 MiB of memory"),
        (b"[" * 10**5, "nests too deeply"),
    ]:
        yield "check", content, message


@pytest.mark.skipif(sys.platform != "linux", reason="reads /dev/zero, and its peak memory from /proc")
def test_refusals_stay_under_a_gigabyte(tmp_path):
    jobs = [(reader, "/dev/zero") for reader in ("load_network", "load_problem", "check")]
    messages = ["larger than the limit"] * 3
    for index, (reader, content, message) in enumerate(bombs()):
        (path := tmp_path / str(index)).write_bytes(content)
        jobs.append((reader, str(path)))
        messages.append(message)
    done = subprocess.run([sys.executable, "-c", SCRIPT, json.dumps(jobs)], capture_output=True, text=True, check=True)
    *refusals, kibibytes = done.stdout.splitlines()
    assert [(want, got) for want, got in zip(messages, refusals, strict=True) if want not in got] == []
    assert int(kibibytes) * 1024 < 10**9


def test_the_docs_state_the_limits():
    page = (ROOT / "docs/formats.md").read_text(encoding="utf-8")
    sizes = [limits.MAX_NETWORK_BYTES, files.MAX_TEXT_BYTES, problem_file.MAX_PROBLEM_BYTES]
    counts = [
        limits.MAX_WEIGHTS,
        limits.MAX_PAIRS,
        limits.MAX_WIDTH,
        limits.MAX_LAYERS,
        limits.MAX_PARTS,
        toml_text.MAX_VALUES,
    ]
    stated = [f"{size // MIB} MiB" for size in (*sizes, certificate.MAX_BYTES, certificate.MAX_MEMORY)]
    assert [text for text in (*stated, *(f"{count:,}" for count in counts)) if text not in page] == []


def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "proof.json").write_bytes(b"first")
    path.chmod(0o600)
    files.write_bytes(path, b"second")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match=r"proof\.json: cannot be written: No space"):
        files.write_bytes(path, b"third")
    assert (path.read_bytes(), path.stat().st_mode & 0o777, list(tmp_path.iterdir())) == (b"second", 0o600, [path])


def test_the_limit_on_a_certificate_can_be_lifted(monkeypatch):
    path = min(ROOT.glob("proofs/certificates/*.json"))
    monkeypatch.setattr(certificate, "MAX_MEMORY", 100)
    with pytest.raises(InputError, match="--unlimited"):
        certificate.Certificate.load(path)
    assert certificate.Certificate.load(path, limited=False).document == json.loads(path.read_text())
