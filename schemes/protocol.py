"""Everything that clients and the aggregator must agree on."""

import functools
import hashlib
import json
from dataclasses import dataclass, replace
from typing import Any, Self

from trilemma.schemes.base import Scheme
from trilemma.schemes.bounds import Bounds
from trilemma.schemes.domain import Domain
from trilemma.schemes.noise import Noise
from trilemma.schemes.planning import AUTO, TYPICAL_USERS, best_scheme
from trilemma.schemes.public_stream import SEED_BITS
from trilemma.schemes.records import Counts, Estimates
from trilemma.schemes.registry import check_name, create, scheme_names

FORMAT = "trilemma-protocol"
VERSION = 1


@dataclass(frozen=True, eq=False)
class Protocol:
    """A scheme, with the domain or bounds that connect it to real values.

    Read one from the text of a protocol.json with `from_json`; the constructor is not public.
    A device then calls `report`.
    """

    scheme: Scheme
    _space: Domain | Bounds

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Reads a protocol file's content. Raises ValueError if it is damaged or too new."""
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"it is not valid JSON ({error})") from None
        check_format(document, FORMAT, VERSION)
        try:
            protocol = cls(*_parts(document))
        except (KeyError, TypeError, AttributeError, OverflowError) as error:
            raise ValueError(f"a field is missing or has the wrong type ({error})") from None
        if protocol._document() != document:
            raise ValueError("it does not match its fingerprint, so it was edited or damaged")
        return protocol

    def to_json(self) -> str:
        return json.dumps(self._document(), indent=2, ensure_ascii=False) + "\n"

    @functools.cached_property
    def fingerprint(self) -> str:
        """32 hexadecimal digits that change with any field."""
        return fingerprint_of(self._fields())

    def report(self, value: Any) -> str:
        """One user's raw value or vector as a private report: one line of JSON to send."""
        reports = self.scheme.encode(self._space.to_inputs([value]))
        return json.dumps(
            {
                "protocol": self.fingerprint,
                "client": f"{int(reports.clients[0]):016x}",
                "payload": reports.payloads[0].tobytes().hex(),
            }
        )

    def estimate(self, counts: Counts) -> Estimates:
        """The scheme's estimates, named and in the input's units."""
        return in_input_terms(self.scheme.estimate(counts), self._space)

    def _document(self) -> dict[str, Any]:
        return self._fields() | {"fingerprint": self.fingerprint}

    def _fields(self) -> dict[str, Any]:
        scheme = self.scheme
        return {
            "format": FORMAT,
            "version": VERSION,
            "task": scheme.task,
            "scheme": scheme.name,
            "size": scheme.size,
            "epsilon": scheme.epsilon,
            "coin": scheme.coin,
            "k": scheme.k,
            "report_bits": scheme.report_bits,
            "public_seed": f"{scheme.public_seed:032x}",
            "constants": scheme._constants(),
        } | _space_fields(self._space)


def plan_protocol(
    space: Domain | Bounds,
    epsilon: float,
    scheme: str | None = None,
    bits: int | None = None,
    coin: str = "public",
    insecure_seed: int | None = None,
    users: int = TYPICAL_USERS,
) -> Protocol:
    """A new protocol. Its public seed is random, or follows from the insecure seed."""
    task = "frequency" if isinstance(space, Domain) else "mean"
    octets = Noise.for_run(insecure_seed, "public seed").octets(SEED_BITS // 8)
    public_seed = int.from_bytes(octets.tobytes())
    if scheme == AUTO:
        return Protocol(
            best_scheme(task, len(space), epsilon, bits, coin, public_seed, users), space
        )
    check_name(task, name := scheme or scheme_names(task)[0])
    return Protocol(create(name, len(space), epsilon, bits, coin, public_seed=public_seed), space)


def in_input_terms(estimates: Estimates, space: Domain | Bounds) -> Estimates:
    if isinstance(space, Domain):
        return replace(estimates, names=space)
    values = space.centre + space.scale * estimates.values
    errors, jumps = space.scale * estimates.std_errors, estimates._jumps
    jumps = jumps and jumps.changed(lambda length: length * space.scale)
    return Estimates(values, errors, estimates.users, space.names, _jumps=jumps)


def check_format(document: Any, name: str, version: int) -> None:
    """Refuses a document of another format, or of a version that this release cannot read."""
    if not isinstance(document, dict) or document.get("format") != name:
        raise ValueError(f"it is not a {name} file")
    found = document.get("version")
    if type(found) is not int or found < 1:
        raise ValueError(f"its format version {found!r} is not valid")
    if found > version:
        raise ValueError(
            f"it has the newer format version {found}, and this trilemma reads up to {version}; "
            "upgrade trilemma"
        )


def fingerprint_of(fields: dict[str, Any]) -> str:
    text = json.dumps(fields, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _space_fields(space: Domain | Bounds) -> dict[str, Any]:
    if isinstance(space, Domain):
        values = space.values
        listed: dict[str, Any] = (
            {"first": values[0], "last": values[-1]}
            if isinstance(values, range)
            else {"values": list(values)}
        )
        return {"domain": listed | {"ignore_case": space.ignore_case}}
    names = space.labels if isinstance(space.labels, str) else list(space.labels)
    region = {"radius": space.radius} if space.ranges is None else {"ranges": space.ranges.tolist()}
    return {"bounds": {"names": names, **region}}


def _parts(document: dict[str, Any]) -> tuple[Scheme, Domain | Bounds]:
    space: Domain | Bounds
    if document["task"] == "frequency":
        domain = document["domain"]
        values = (
            domain["values"] if "values" in domain else range(domain["first"], domain["last"] + 1)
        )
        space = Domain(values, bool(domain["ignore_case"]))
    else:
        bounds = document["bounds"]
        space = Bounds(
            document["size"],
            radius=bounds.get("radius"),
            ranges=bounds.get("ranges"),
            names=bounds["names"],
        )
    if document["scheme"] not in scheme_names(document["task"]):
        raise ValueError(f"this trilemma has no {document['task']} scheme {document['scheme']!r}")
    scheme = create(
        document["scheme"],
        len(space),
        document["epsilon"],
        document["report_bits"],
        document["coin"],
        public_seed=int(document["public_seed"], 16),
        k=document["k"],
    )
    return scheme, space
