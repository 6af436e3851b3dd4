"""The model's parameters, with the paper's values as defaults, and the limits on its size."""

import enum
import math
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    ValidationError,
    model_serializer,
    model_validator,
)

from cfenv.checks import suggestion, warn
from cfenv.maps.files import MapReference
from cfenv.maps.radio_map import RadioMap

MAX_OPERATORS = 64
MAX_APS = 2048
MAX_UES = 512
MAX_ANTENNAS = 256
MAX_REALISATIONS = 1_000_000
MAX_SLOTS = 100_000
MAX_TERMS = 2**25
"""The limit on K²L interference terms, and on KLN² entries of correlation matrices."""
MAX_DENSE_TERMS = 2**28
"""The limit on K²L², for a network that brings every C_ki in full."""
MAX_TIMELINE_TERMS = 2**26
"""The limit on TK²L, the interference terms of all the slots of a timeline."""

REPLACED_BY_MAP = {"layout", "side_m", "wrap_around", "gain_at_1m_db", "loss_per_decade_db"}
REPLACED_BY_MAP |= {"shadowing_db", "decorrelation_m", "turn_rad"}
"""The keys that have no effect on a radio map."""


class Group(enum.Enum):
    """The stages of the model, in order. Each key of `Config` belongs to the first it affects."""

    SIZE = enum.auto()  # How many APs, UEs and operators there are, and who owns what
    GAINS = enum.auto()  # Positions, and the gains over noise
    STATISTICS = enum.auto()  # b and C
    RATES = enum.auto()  # The SINR and SE that a plan gets from b and C
    POWER = enum.auto()  # What a plan draws, and whether it fits the clouds
    TIME = enum.auto()  # How a timeline is drawn; nothing in a snapshot


def _number(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError("should be a number")
    return value


def _one_or_many(value: Any) -> Any:
    """Check one count for all operators or a count for each, with one message for both forms."""
    value = np.asarray(value)
    if (
        value.ndim > 1
        or value.dtype.kind not in "iuf"
        or not np.all((value >= 1) & (value <= 10**6) & (value == np.floor(value)))
    ):
        raise ValueError("should be a whole number from 1 to 1000000, or one such per operator")
    return value.tolist()


def _day_profile(value: Any) -> Any:
    """Check the name of a profile or its values, with one message for both forms."""
    if value is None or (isinstance(value, str) and value == "earth"):
        return value
    load = np.asarray(value)
    numbers = load.ndim == 1 and load.dtype.kind in "iuf" and np.isfinite(load).all()
    if not (numbers and load.any() and load.min() >= 0):
        raise ValueError('should be "earth", or a list of numbers from 0 up that are not all 0')
    return load.tolist()


_NUMBER = BeforeValidator(_number)
_Real = Annotated[float, Field(ge=-1000, le=1000), _NUMBER]
_Positive = Annotated[float, Field(gt=0, le=1e15), _NUMBER]
_NonNegative = Annotated[float, Field(ge=0, le=1e15), _NUMBER]
_Count = Annotated[int, Field(ge=1, le=MAX_REALISATIONS), _NUMBER]
_Index = Annotated[int, Field(ge=0), _NUMBER]
_Target = Annotated[float, Field(ge=1e-9, le=100), _NUMBER]
_Profile = Annotated[
    tuple[_NonNegative, ...],
    Field(min_length=1),
    BeforeValidator(lambda value: np.atleast_1d(value).tolist()),
]
_PerOperator = Annotated[int | tuple[int, ...], BeforeValidator(_one_or_many)]
_DayProfile = Annotated[str | tuple[float, ...] | None, BeforeValidator(_day_profile)]


class Config(BaseModel):
    """The parameters of a network, of its power model and of drawn timelines. It is immutable.

    All arguments are keywords. The defaults of a snapshot are the paper's.

    Args:
        operators: M, the number of operators.
        aps: L, the number of access points (APs).
        ues: K, the number of users (UEs).
        antennas: N, the antennas of each AP.
        dus: The digital units that an operator owns: one number, or one for each operator.
        line_cards: Likewise its line cards. By default as many as `dus`.
        ap_operator: (L,), each AP's owner. By default a checkerboard, or off a grid l mod M.
        ue_operator: (K,), each UE's home operator. By default ⌊kM/K⌋.
        layout: "grid" puts the APs on a regular grid, and "random" places them uniformly.
        side_m: The side of the square area.
        wrap_around: Whether opposite edges of the area meet.
        height_m: The height of the APs above the UEs.
        gain_at_1m_db: The path gain at a distance of 1 m.
        loss_per_decade_db: The further path loss for each tenfold distance.
        shadowing_db: The standard deviation of the shadowing.
        decorrelation_m: The distance that halves the correlation of the shadowing.
        fading: "correlated" (local scattering) or "uncorrelated" Rayleigh fading.
        azimuth_spread_deg: The standard deviation of the scattering in azimuth.
        elevation_spread_deg: The same in elevation.
        bandwidth_hz: The bandwidth, which sets only the noise power. Change `sampling_rate_hz` and
            `used_subcarriers` with it.
        noise_density_dbm_per_hz: The power spectral density of thermal noise.
        noise_figure_db: The receivers' noise figure.
        tau_c: τc, the samples in a coherence block.
        tau_p: τp, the number of orthogonal pilots.
        pilot_power_mw: p, a UE's pilot power.
        ap_power_mw: pmax, an AP's transmit power.
        power_exponent: ν. An AP shares its power among the UEs in proportion to β^ν.
        precoder: "lp-mmse" (local partial MMSE) or "mr" (maximum ratio, v = ĥ). MR inverts no
            matrix, so it also takes less processing.
        realisations: The channel realisations from which the statistics are estimated.
        sampling_rate_hz: fs, the sampling rate.
        symbol_time_s: Ts, the duration of an OFDM symbol.
        dft_size: N_DFT, the number of subcarriers.
        used_subcarriers: N_used, the subcarriers in use.
        bits: N_bits, the quantisation bits of a sample.
        du_capacity_gops: Cmax, the processing capacity of a DU.
        fronthaul_bps: Rmax, the capacity of a line card.
        dispatcher_w: P_disp, the power of an operator's dispatcher.
        cooling_efficiency: σ_cool, by which the power of the cloud's equipment is divided.
        antenna_idle_w: The static power of an active AP, for each antenna.
        transmit_slope: Δtr, the watts that an AP draws for each watt of transmit power.
        onu_w: P_ONU, the power of an AP's optical network unit.
        olt_w: P_OLT, the power of a line card.
        du_idle_w: P_DU,0, the power of an idle DU.
        du_load_w: Δproc, the further power of a DU at full load.
        slots: T, the length of a drawn timeline.
        slot_s: The duration of a slot.
        min_speed_m_per_s: The lower end of the uniform range of the UEs' speeds.
        max_speed_m_per_s: Its upper end.
        turn_rad: The standard deviation of a UE's change of heading in one slot.
        session_s: The mean duration of a session.
        pause_s: The mean duration of a pause between sessions.
        min_session_se: The lower end of the uniform range of the sessions' targets, in bit/s/Hz.
        max_session_se: Its upper end.
        load_profile: A factor for each slot on the rate at which sessions start. It is repeated if
            the timeline is longer.
        idle_ues: Whether a slot's pilots, precoders and power shares are over all UEs ("counted"),
            or only over those that have a target in it ("excluded").
        radio_map: A `RadioMap`, its file, or "munich". It replaces the area, the layout, the path
            loss and the shadowing, and gives the defaults of `aps`, `operators` and `ap_operator`.
        stay_s: On a radio map, the mean time for which a UE stays at a destination.
        day_profile: The load at times spread evenly over 24 hours from midnight, or "earth". The
            share of busy UEs is their steady share, times the load over its peak.
        start_hour: The time of day of slot 0.

    Raises:
        ValueError: If a key is unknown, a value is out of range, or the network is too large.

    Example:
        >>> import cfenv
        >>> config = cfenv.Config(aps=36, ues=12, dus=6)
        >>> config.aps, config.antennas, round(config.noise_dbm, 1)
        (36, 4, -94.0)
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # Do not reorder the keys: stored runs hold hashes of them in this order.

    # Size and ownership
    operators: Annotated[int, Field(ge=1, le=MAX_OPERATORS), _NUMBER, Group.SIZE] = 2
    aps: Annotated[_Count, Group.SIZE] = 16
    ues: Annotated[_Count, Group.SIZE] = 8
    antennas: Annotated[_Count, Group.SIZE] = 4
    dus: Annotated[_PerOperator, Group.POWER] = 4
    line_cards: Annotated[_PerOperator | None, Group.POWER] = None
    ap_operator: Annotated[tuple[_Index, ...] | None, Group.SIZE] = None
    ue_operator: Annotated[tuple[_Index, ...] | None, Group.SIZE] = None

    # Placement and propagation
    layout: Annotated[Literal["grid", "random"], Group.GAINS] = "grid"
    side_m: Annotated[_Positive, Group.GAINS] = 1000.0
    wrap_around: Annotated[bool, Group.GAINS] = True
    height_m: Annotated[_Positive, Group.GAINS] = 10.0
    gain_at_1m_db: Annotated[_Real, Group.GAINS] = -30.5
    loss_per_decade_db: Annotated[_NonNegative, Group.GAINS] = 36.7
    shadowing_db: Annotated[_NonNegative, Group.GAINS] = 4.0
    decorrelation_m: Annotated[_Positive, Group.GAINS] = 9.0
    fading: Annotated[Literal["correlated", "uncorrelated"], Group.STATISTICS] = "correlated"
    azimuth_spread_deg: Annotated[_NonNegative, Group.STATISTICS] = 15.0
    elevation_spread_deg: Annotated[_NonNegative, Group.STATISTICS] = 15.0

    # Radio
    bandwidth_hz: Annotated[_Positive, Group.GAINS] = 20e6
    noise_density_dbm_per_hz: Annotated[_Real, Group.GAINS] = -174.0
    noise_figure_db: Annotated[_Real, Group.GAINS] = 7.0
    tau_c: Annotated[_Count, Group.RATES] = 192
    tau_p: Annotated[_Count, Group.STATISTICS] = 8
    pilot_power_mw: Annotated[_Positive, Group.STATISTICS] = 100.0
    ap_power_mw: Annotated[_Positive, Group.RATES] = 1000.0
    power_exponent: Annotated[float, Field(ge=-2, le=2), _NUMBER, Group.RATES] = 0.5
    precoder: Annotated[Literal["lp-mmse", "mr"], Group.STATISTICS] = "lp-mmse"
    realisations: Annotated[int, Field(ge=2, le=MAX_REALISATIONS), _NUMBER, Group.STATISTICS] = 500

    # Processing and fronthaul
    sampling_rate_hz: Annotated[_Positive, Group.POWER] = 30.72e6
    symbol_time_s: Annotated[_Positive, Group.POWER] = 71.4e-6
    dft_size: Annotated[_Count, Group.POWER] = 2048
    used_subcarriers: Annotated[_Count, Group.POWER] = 1200
    bits: Annotated[_Count, Group.POWER] = 12
    du_capacity_gops: Annotated[_Positive, Group.POWER] = 180.0
    fronthaul_bps: Annotated[_Positive, Group.POWER] = 10e9

    # Power (Table IV)
    dispatcher_w: Annotated[_NonNegative, Group.POWER] = 120.0
    cooling_efficiency: Annotated[float, Field(gt=0, le=1), _NUMBER, Group.POWER] = 0.9
    antenna_idle_w: Annotated[_NonNegative, Group.POWER] = 6.8
    transmit_slope: Annotated[_NonNegative, Group.POWER] = 4.0
    onu_w: Annotated[_NonNegative, Group.POWER] = 7.7
    olt_w: Annotated[_NonNegative, Group.POWER] = 20.0
    du_idle_w: Annotated[_NonNegative, Group.POWER] = 20.8
    du_load_w: Annotated[_NonNegative, Group.POWER] = 74.0

    # Drawn timelines
    slots: Annotated[int, Field(ge=1, le=MAX_SLOTS), _NUMBER, Group.TIME] = 60
    slot_s: Annotated[_Positive, Group.TIME] = 10.0
    min_speed_m_per_s: Annotated[_NonNegative, Group.TIME] = 0.5
    max_speed_m_per_s: Annotated[_NonNegative, Group.TIME] = 2.0
    turn_rad: Annotated[_NonNegative, Group.TIME] = 0.3
    session_s: Annotated[_Positive, Group.TIME] = 200.0
    pause_s: Annotated[_Positive, Group.TIME] = 100.0
    min_session_se: Annotated[_Target, Group.TIME] = 0.5
    max_session_se: Annotated[_Target, Group.TIME] = 2.0
    load_profile: Annotated[_Profile, Group.TIME] = (1.0,)
    idle_ues: Annotated[Literal["counted", "excluded"], Group.TIME] = "counted"

    # A real place and a real day
    radio_map: Annotated[Any, Group.GAINS] = None  # It is held as a `MapReference`.
    stay_s: Annotated[_NonNegative, Group.TIME] = 120.0
    day_profile: Annotated[_DayProfile, Group.TIME] = None
    start_hour: Annotated[float, Field(ge=0, le=24), _NUMBER, Group.TIME] = 0.0

    if not TYPE_CHECKING:  # Type checkers keep the signature that pydantic derives.

        def __init__(self, /, **values: Any) -> None:
            try:
                super().__init__(**_on_map(values))
            except ValidationError as error:
                raise ValueError(_explain(error)) from None
            _warn_of_lone_bandwidth(self)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Unpickle. A key that an earlier version did not have gets its default."""
        defaults = {key: field.default for key, field in Config.model_fields.items()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    def replace(self, **changes: Any) -> "Config":
        """Return a validated copy with some parameters changed.

        Args:
            **changes: New values, by the keys of `Config`.

        Example:
            >>> import cfenv
            >>> config = cfenv.Config(aps=9).replace(ues=4)
            >>> config.aps, config.ues
            (9, 4)
        """
        kept = self.model_dump(exclude_unset=True)
        if self.radio_map is not None:  # The sizes stay, unless another map brings its own.
            kept |= {"aps": self.aps, "operators": self.operators}
            other = changes.get("radio_map")
            if other is not None and not (other := MapReference.to(other)).is_table:
                kept |= _sizes_of(other.load(), kept | changes)
        return Config(**kept | changes)

    def site(self) -> RadioMap | None:
        """Return the radio map that the key `radio_map` names, or None if there is none.

        Raises:
            ValueError: If the map's file is gone or has changed, or the map was only in the memory
                of an earlier program.

        Example:
            >>> import cfenv
            >>> site = cfenv.RadioMap([[[-70, -80]]], [[0, 0]], cell_m=10)
            >>> cfenv.Config(radio_map=site).site() is site
            True
        """
        if self.radio_map is None:
            return None
        site: RadioMap = self.radio_map.load()
        if (aps := len(site.ap_position_m)) != self.aps:
            raise ValueError(f"the radio map has {aps} APs, but aps = {self.aps}")
        return site

    @model_serializer(mode="wrap")
    def _dump(self, dump: SerializerFunctionWrapHandler, info: SerializationInfo) -> dict[str, Any]:
        """Omit the keys of later releases at their defaults, as the hashes in stored runs do.

        With `exclude_unset` nothing more is omitted, since a key that is set overrides a file's.
        """
        values: dict[str, Any] = dump(self)
        for key in () if info.exclude_unset else ["precoder", "radio_map", *keys_of(Group.TIME)]:
            if getattr(self, key) == Config.model_fields[key].default:
                values.pop(key, None)
        return values

    @property
    def noise_dbm(self) -> float:
        """The noise power in dBm. A path gain in dB minus this is a gain over noise."""
        thermal = self.noise_density_dbm_per_hz + 10 * math.log10(self.bandwidth_hz)
        return thermal + self.noise_figure_db

    @property
    def ap_fronthaul_bps(self) -> float:
        """The fronthaul rate of one AP in bit/s: 2 fs N_bits N."""
        return 2 * self.sampling_rate_hz * self.bits * self.antennas

    @property
    def aps_per_line_card(self) -> int:
        """Wmax of (24) and (25): the number of APs that can share one line card."""
        return math.floor(min(self.fronthaul_bps / self.ap_fronthaul_bps, 1e9))

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        check_size(self.ues, self.aps, self.antennas)
        if self.tau_p >= self.tau_c:
            raise ValueError(
                f"tau_p = {self.tau_p} leaves no room for data: it must be below "
                f"tau_c = {self.tau_c}"
            )
        if self.used_subcarriers > self.dft_size:
            raise ValueError(
                f"used_subcarriers = {self.used_subcarriers} must be at most "
                f"dft_size = {self.dft_size}"
            )
        if self.aps_per_line_card < 1:
            raise ValueError(
                f"fronthaul_bps = {self.fronthaul_bps:g} is too thin for one AP of "
                f"{self.antennas} antennas: it must be at least {self.ap_fronthaul_bps:.10g}"
            )
        for name in ("speed_m_per_s", "session_se"):
            low, high = getattr(self, f"min_{name}"), getattr(self, f"max_{name}")
            if low > high:
                raise ValueError(f"min_{name} = {low:g} must be at most max_{name} = {high:g}")
        if self.day_profile is not None and self.load_profile != (1.0,):
            raise ValueError("day_profile and load_profile exclude each other: give only one")
        if self.radio_map is not None and self.radio_map.loaded is not None:
            self.site()
        lengths = {
            "dus": "operators",
            "line_cards": "operators",
            "ap_operator": "aps",
            "ue_operator": "ues",
        }
        for name, size in lengths.items():
            value = getattr(self, name)
            if isinstance(value, tuple) and len(value) != getattr(self, size):
                raise ValueError(
                    f"{name} has {len(value)} entries, but {size} = {getattr(self, size)}"
                )
        for name in ("ap_operator", "ue_operator"):
            if max(getattr(self, name) or [0]) >= self.operators:
                raise ValueError(f"{name} must hold operators from 0 to {self.operators - 1}")
        return self


def _on_map(values: dict[str, Any]) -> dict[str, Any]:
    """Turn a given `radio_map` into a reference, and take the default sizes from the map.

    A shipped map has the default sizes, and a stored configuration states its own, so neither is
    read here.
    """
    if values.get("radio_map") is None:
        return values
    reference = MapReference.to(values["radio_map"])
    sizes = _sizes_of(reference.loaded, values) if reference.digest and reference.loaded else {}
    return sizes | values | {"radio_map": reference, "wrap_around": False}


def _sizes_of(site: RadioMap, values: dict[str, Any]) -> dict[str, int]:
    """Return a map's number of APs, and of operators if its owners apply under these keys."""
    if site.ap_operator is None or values.get("ap_operator") is not None:
        return {"aps": len(site.ap_position_m)}
    return {"aps": len(site.ap_position_m), "operators": int(site.ap_operator.max()) + 1}


def keys_of(*groups: Group) -> list[str]:
    """Return the keys of `Config` that belong to any of these groups."""
    fields = Config.model_fields
    return [key for key in fields if any(group in fields[key].metadata for group in groups)]


def check_size(ues: int, aps: int, antennas: int = 1, *, dense: bool = False) -> None:
    """Refuse a network that would not fit in a few GB. `dense` says that C is held in full."""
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


def _warn_of_lone_bandwidth(config: Config) -> None:
    """Warn if the bandwidth was changed without the keys that set processing and fronthaul."""
    ratio = config.bandwidth_hz / Config.model_fields["bandwidth_hz"].default
    chosen = config.model_fields_set
    has_subcarriers = not chosen.isdisjoint({"used_subcarriers", "symbol_time_s"})
    if ratio != 1 and not ("sampling_rate_hz" in chosen and has_subcarriers):
        fields = Config.model_fields
        scaled = ", ".join(
            f"{key} = {fields[key].default * ratio:.0f}"
            for key in ("sampling_rate_hz", "used_subcarriers", "dft_size")
        )
        warn(
            f"bandwidth_hz = {config.bandwidth_hz:g} changes only the noise power, and not the "
            "cost of processing and fronthaul. Set sampling_rate_hz and used_subcarriers with it; "
            f"in proportion, {scaled}"
        )


def _explain(error: ValidationError) -> str:
    """Rewrite pydantic's report as one line that names each key and its fault."""
    causes = []
    for item in error.errors():
        key = str(item["loc"][0]) if item["loc"] else ""
        message = item["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if item["type"] == "extra_forbidden":
            hint = suggestion(key, Config.model_fields).replace("choose from", "the keys are")
            causes.append(f"unknown key {key!r}: {hint}")
        else:
            causes.append(f"{key} = {repr(item['input'])[:60]} {message}" if key else message)
    return "; ".join(causes)


PRESETS = {
    "paper": Config(),
    "medium": Config(aps=36, ues=12, dus=6),
    "large": Config(aps=64, ues=16, dus=11),
    "city": Config(aps=100, ues=40, dus=34),  # Enough DUs even if one operator owns every AP.
    "munich": Config(radio_map="munich", height_m=21),  # The APs' mean height above the UEs
}
PRESETS["munich-day"] = PRESETS["munich"].replace(
    slots=1440,
    slot_s=60,
    session_s=1200,
    pause_s=600,
    stay_s=1200,
    day_profile="earth",
    idle_ues="excluded",
)
