"""The choices in Companion's block definitions, generated from the registries.

``python -m gnuradio.ambc.cli.choices`` writes them into the definitions of a checkout.
"""

import re
from pathlib import Path

# The blocks that work on slots, and so on no switch and on no carrier that is not demodulated.
_ON_SLOTS = ("ambc_em_detector", "ambc_paper_source", "ambc_ofdm_frontend")
_LABELS = {"generic": "Generic", "wifi": "Wi-Fi", "dvbt": "DVB-T", "lte": "LTE", "any": "Any signal"}

Choices = dict[str, dict[str, list[str]]]


def definitions() -> list[Path]:
    """Return the definitions: within the package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return sorted((package / "grc").glob("ambc*.yml")) or sorted(package.parents[1].glob("grc/ambc*.yml"))


def registered() -> Choices:
    """Return the names for each kind of parameter: in blocks that work on "slots", and in those on "samples"."""
    from ..carriers import CARRIERS, Carrier  # `ambc doctor` must import this file where NumPy is broken
    from ..carriers.any_signal.transmit import SIGNALS
    from ..core.schemes import SCHEMES
    from ..detectors import DETECTORS
    from ..protocols.files import SHIPPED

    return {
        "slots": {
            "carrier": [name for name, each in CARRIERS.items() if issubclass(each, Carrier)],
            "scheme": [name for name, each in SCHEMES.items() if each.slotted],
            "detector": [name for name, each in DETECTORS.items() if each.make],
        },
        "samples": {
            "carrier": [*CARRIERS],
            "kind": [*CARRIERS],
            "signal": [*SIGNALS],
            "protocol": [*SHIPPED],
            "scheme": [*SCHEMES],
            "detector": [name for name, each in DETECTORS.items() if not each.needs_truth],
        },
    }


def with_choices(definition: str, choices: Choices) -> str:
    """Return a block's YAML with these choices in its parameters' options."""
    is_on_slots = definition.split()[1] in _ON_SLOTS
    for parameter, names in choices["slots" if is_on_slots else "samples"].items():
        options = [f"'''{name}'''" for name in names] if parameter == "carrier" else names
        labels = [_LABELS.get(name, name) for name in names] if parameter == "kind" else names
        for key, values in (("options", options), ("option_labels", labels)):
            line = rf"(^- id: {parameter}\n(?:  .*\n)*?  {key}: \[(?:'', |Automatic, |None, )?).*\]"
            definition = re.sub(line, rf"\1{', '.join(values)}]", definition, flags=re.MULTILINE)
    return definition


if __name__ == "__main__":
    for path in definitions():
        path.write_text(with_choices(path.read_text("utf-8"), registered()), "utf-8")
