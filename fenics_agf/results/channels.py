"""Channels, and how a lead's name and a mode's name or index address one."""

import re
from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple

from fenics_agf.errors import InputError

type Address = tuple[str | int, str | int]


class Channel(NamedTuple):
    """One propagating mode of one lead."""

    lead: str
    mode: str


def family(mode: str) -> str:
    """The letters that start a mode's name: "A" for "A0", "F" for "F(1,2)c"."""
    return re.split(r"[^A-Za-z]", mode, maxsplit=1)[0]


def is_among(mode: str, families: Sequence[str]) -> bool:
    """Whether a mode's family is listed, or the mode itself."""
    return family(mode) in families or mode in families


def find_lead(leads: Sequence[str], lead: object) -> int:
    """The position of a lead given by name, by position or as the `Lead` itself."""
    lead = getattr(lead, "name", lead)
    if isinstance(lead, str) and lead in leads:
        return leads.index(lead)
    if isinstance(lead, Integral) and 0 <= int(lead) < len(leads):
        return int(lead)
    raise InputError(f"There is no lead {lead!r}. The leads are: {', '.join(leads)}.")


def find_channel(leads: Sequence[str], channels: Sequence[Channel], address: Address) -> int:
    """The position among `channels` of the one that (lead, mode) addresses."""
    if not isinstance(address, tuple | list) or len(address) != 2:
        raise InputError(f"A channel is a pair (lead, mode), as in ('left', 0), not {address!r}.")
    lead, mode = leads[find_lead(leads, address[0])], address[1]
    own = {channel.mode: i for i, channel in enumerate(channels) if channel.lead == lead}
    if isinstance(mode, str) and mode in own:
        return own[mode]
    if isinstance(mode, Integral) and 0 <= int(mode) < len(own):
        return list(own.values())[int(mode)]
    raise InputError(
        f"Lead {lead!r} has no open channel {mode!r} at this frequency. "
        f"Its open channels are: {', '.join(own) or 'none'}."
    )
