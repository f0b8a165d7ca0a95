"""What a page rests on: files, their hashes, and the commands that let a reviewer repeat the work."""

import hashlib
import json
import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..certificate import Certificate
from ..formats.files import GZIP_MARK, FileName
from ..formats.networks.loading import side_files
from ..formats.problem_file import network_files
from ..kernel.errors import InputError
from ..kernel.problem.system import System
from ..problem import load_problem

_UNSAVED = "proof.cert.json"
_PROBLEM_HASH = (
    "import {}hashlib, json, sys; "
    'print(hashlib.sha256(json.dumps(json.load({}open(sys.argv[1], "rb"))["problem"]).encode()).hexdigest())'
)


class Hash(NamedTuple):
    """`digest` is None if there is none to give, and then `note` says why."""

    what: str
    file: str | None
    digest: str | None
    note: str = ""


def _quoted(word: str) -> str:
    """A page cannot show a line break or a control character such that copying keeps it, so those are escaped."""
    if word.isprintable():
        return shlex.quote(word)
    plain = (c if c.isprintable() and c not in "\\'" else "".join(f"\\x{b:02x}" for b in os.fsencode(c)) for c in word)
    return f"$'{''.join(plain)}'"


def command_line(*words: str) -> str:
    return " ".join(map(_quoted, words))


def _argument(name: FileName) -> str:
    """A file's name that no program takes for an option."""
    return "./" * os.fspath(name).startswith("-") + os.fspath(name)


def _is_lasting(name: FileName) -> bool:
    """A pipe can be read only once, and the name of an open file means nothing to a reviewer."""
    return os.path.isfile(name) and not os.path.abspath(name).startswith(("/dev/std", "/dev/fd/", "/proc/"))


def _file_hash(what: str, name: FileName) -> Hash:
    try:
        if _is_lasting(name):
            with open(name, "rb") as stream:
                return Hash(what, _argument(name), hashlib.file_digest(stream, "sha256").hexdigest())
    except OSError:
        pass
    return Hash(what, _argument(name), None, "It is not a file that can be read again.")


@dataclass(frozen=True)
class Sources:
    """`system` and `proof` are those of the result, if it has them. The rest is what the caller named."""

    system: System | None
    proof: Certificate | None
    certificate: FileName | None
    problem: Sequence[FileName]
    networks: FileName | None
    command: Sequence[str]
    named: Mapping[str, FileName]  # the models of a query, which is then all of `problem`

    def _option(self, flag: str) -> list[str]:
        """`flag` and its value, if the command has it."""
        words = [part for word in self.command for part in (word.split("=", 1) if word[:2] == "--" else [word])]
        return words[words.index(flag) :][:2] if flag in words else []

    def _problem_files(self) -> dict[str, FileName]:
        if self.named:
            return {f"Network file of {name}": file for name, file in self.named.items()} | {
                "Query file": self.problem[0]
            }
        if len(self.problem) == 2:
            network, query = self.problem
            elsewhere = self.networks is not None and not os.path.exists(network)
            return {
                "Network file": Path(self.networks or "", network) if elsewhere else network,
                "Property file": query,
            }
        files: dict[str, FileName] = {"Problem file": self.problem[0]} if self.problem else {}
        try:
            found = network_files(self.problem[0], self.networks) if files and _is_lasting(self.problem[0]) else []
        except InputError:
            return files
        return files | {f"Network file{f' {n}' * (len(found) > 1)}": path for n, path in enumerate(found, 1)}

    def _all_problem_files(self) -> list[tuple[str, FileName]]:
        files = self._problem_files()
        beside = [side for what, file in files.items() if what.startswith("Network") for side in side_files(file)]
        return [*files.items(), *(("Network side file", name) for name in beside)]

    def _is_the_problem(self, system: System, files: Sequence[FileName]) -> bool:
        """A long run gives time to edit the files, and the hash of another problem must not stand beside a verdict."""
        from ..queries import load_query

        try:
            if self.named or len(self.problem) == 2:
                problem = load_query(self.named or files[0], files[-1])
            else:
                problem = load_problem(files[0], networks=self.networks)
        except InputError:
            return False
        ours, theirs = system.fingerprints(), problem.system.fingerprints()
        return all(
            ours[part] == theirs[part] for part in ours if part != "requirements" or not self._option("--claims")
        )

    def _problem_hashes(self) -> list[Hash]:
        files = self._problem_files()
        hashes = [_file_hash(what, name) for what, name in self._all_problem_files()]
        readable = hashes and all(found.digest for found in hashes)
        if self.system and readable and not self._is_the_problem(self.system, list(files.values())):
            note = "These files do not hold the problem of this page. They may have changed since it was read."
            hashes = [found._replace(digest=None, note=note) for found in hashes]
        return hashes + [_file_hash("Claims file", name) for name in self._option("--claims")[1:]]

    def _certificate_hash(self) -> list[Hash]:
        if self.certificate is not None and _is_lasting(self.certificate):
            if self.proof and Certificate.load(self.certificate, limited=False).to_bytes() != self.proof.to_bytes():
                raise InputError(f"{os.fspath(self.certificate)}: this is not the certificate of the result.")
            return [_file_hash("Certificate", self.certificate)]
        if self.proof is None:
            return []
        note = "It is in no file. This is the hash that it has once saved without compression."
        return [Hash("Certificate", None, hashlib.sha256(self.proof.to_bytes()).hexdigest(), note)]

    def hashes(self) -> list[Hash]:
        """Raises InputError if the certificate's file holds another certificate."""
        whole = []
        if self.system:
            document = self.proof.document["problem"] if self.proof else self.system.document()
            has_weights = bool(self.system.network or self.system.functions)
            note = f"The whole problem{', weights included,' * has_weights} as a certificate holds it."
            whole = [Hash("Problem", None, hashlib.sha256(json.dumps(document).encode()).hexdigest(), note)]
        return [*self._certificate_hash(), *whole, *self._problem_hashes()]

    @property
    def is_saved(self) -> bool:
        return self.certificate is not None and _is_lasting(self.certificate)

    @property
    def _certificate_name(self) -> str:
        return _argument(self.certificate) if self.certificate is not None and self.is_saved else _UNSAVED

    def saving(self) -> str:
        """How to get the certificate into a file, if the command tells."""
        if self.is_saved or self.command[:1] not in (["verify"], ["reach"]):
            return ""
        return command_line("rigor", self.command[0], "--certificate", _UNSAVED, *self.command[1:])

    def replay_alone(self) -> str:
        return command_line("rigor", "check", self._certificate_name)

    def replay_needs(self) -> list[str]:
        """The files that `replay` reads besides the certificate."""
        return [*(os.fspath(name) for _, name in self._all_problem_files()), *self._option("--claims")[1:]]

    def replay(self) -> str:
        words = ["rigor", "check", self._certificate_name]
        if self.problem:
            words += ["--problem", *map(_argument, self.problem)]
            words += [word for name, file in self.named.items() for word in ("--network", f"{name}={os.fspath(file)}")]
            words += [] if self.networks is None else ["--networks", _argument(self.networks)]
        return command_line(*words, *self._option("--claims"), *self._option("--numbers"))

    def hashing(self, hashes: Sequence[Hash]) -> list[str]:
        """Commands that print the hashes."""
        files = [found.file or _UNSAVED for found in hashes if found.digest and found.what != "Problem"]
        commands = [command_line("sha256sum", *files)] if files else []
        if self.proof:
            packed = False
            if self.certificate is not None and self.is_saved:
                with open(self.certificate, "rb") as stream:
                    packed = stream.read(len(GZIP_MARK)) == GZIP_MARK
            script = _PROBLEM_HASH.format("gzip, " * packed, "gzip." * packed)
            commands.append(command_line("python3", "-c", script, self._certificate_name))
        return commands
