"""Size limits, checked before anything is allocated."""

MAX_OPERATORS = 64
MAX_APS = 2048
MAX_UES = 512
MAX_ANTENNAS = 256
MAX_REALISATIONS = 1_000_000
MAX_SLOTS = 100_000
MAX_TIMELINE_TERMS = 2**26
"""Slots × UEs² × APs."""
MAX_TERMS = 2**25
"""UEs² × APs, and UEs × APs × antennas²: the interference terms and the correlation matrices."""
MAX_DENSE_TERMS = 2**28
"""UEs² × APs², for a network that brings every C_ki in full."""


def check_size(ues: int, aps: int, antennas: int = 1, *, dense: bool = False) -> None:
    """Refuse a network that would not fit in a few GB."""
    sizes = [
        ("UEs", ues, MAX_UES),
        ("APs", aps, MAX_APS),
        ("antennas per AP", antennas, MAX_ANTENNAS),
        ("UEs² × APs", ues**2 * aps, MAX_TERMS),
        ("UEs × APs × antennas²", ues * aps * antennas**2, MAX_TERMS),
        ("UEs² × APs²", (ues * aps) ** 2 if dense else 0, MAX_DENSE_TERMS),
    ]
    for name, size, limit in sizes:
        if size > limit:
            raise ValueError(f"the network is too large: {size:,} {name}; the limit is {limit:,}")


def check_slots(slots: int, ues: int, aps: int) -> None:
    """Refuse a timeline that would not fit in a few GB."""
    most = min(MAX_SLOTS, MAX_TIMELINE_TERMS // (ues**2 * aps))
    if slots > most:
        raise ValueError(
            f"the timeline is too long: {slots:,} slots; with {ues} UEs and {aps} APs the limit "
            f"is {most:,}"
        )
