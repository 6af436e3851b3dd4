"""Every parameter of the model, validated, with the paper's values as defaults."""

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
from cfenv.model import limits


class Group(enum.Enum):
    """The first stage of the model that a key affects. It affects none before that."""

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
    """Check a count that is shared or given per operator, with one message for both forms."""
    value = np.asarray(value)
    if (
        value.ndim > 1
        or value.dtype.kind not in "iuf"
        or not np.all((value >= 1) & (value <= 10**6) & (value == np.floor(value)))
    ):
        raise ValueError("should be a whole number from 1 to 1000000, or one such per operator")
    return value.tolist()


_NUMBER = BeforeValidator(_number)
_Real = Annotated[float, Field(ge=-1000, le=1000), _NUMBER]
_Positive = Annotated[float, Field(gt=0, le=1e15), _NUMBER]
_NonNegative = Annotated[float, Field(ge=0, le=1e15), _NUMBER]
_Count = Annotated[int, Field(ge=1, le=limits.MAX_REALISATIONS), _NUMBER]
_Index = Annotated[int, Field(ge=0), _NUMBER]
_Target = Annotated[float, Field(ge=1e-9, le=100), _NUMBER]
_Profile = Annotated[
    tuple[_NonNegative, ...],
    Field(min_length=1),
    BeforeValidator(lambda value: np.atleast_1d(value).tolist()),
]
_PerOperator = Annotated[int | tuple[int, ...], BeforeValidator(_one_or_many)]


class Config(BaseModel):
    """The parameters of a network and of its power model. docs/model.md lists them all."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # Stored runs hold digests of the keys in this order, so it stays, whatever their groups.

    # Size and ownership
    operators: Annotated[int, Field(ge=1, le=limits.MAX_OPERATORS), _NUMBER, Group.SIZE] = 2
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
    realisations: Annotated[
        int, Field(ge=2, le=limits.MAX_REALISATIONS), _NUMBER, Group.STATISTICS
    ] = 500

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
    slots: Annotated[int, Field(ge=1, le=limits.MAX_SLOTS), _NUMBER, Group.TIME] = 60
    slot_s: Annotated[_Positive, Group.TIME] = 10.0
    min_speed_m_per_s: Annotated[_NonNegative, Group.TIME] = 0.5
    max_speed_m_per_s: Annotated[_NonNegative, Group.TIME] = 2.0
    turn_rad: Annotated[_NonNegative, Group.TIME] = 0.3
    session_s: Annotated[_Positive, Group.TIME] = 200.0
    pause_s: Annotated[_Positive, Group.TIME] = 100.0
    min_session_se: Annotated[_Target, Group.TIME] = 0.5
    max_session_se: Annotated[_Target, Group.TIME] = 2.0
    load_profile: Annotated[_Profile, Group.TIME] = (1.0,)

    if not TYPE_CHECKING:  # Type checkers keep the signature that pydantic derives.

        def __init__(self, /, **values: Any) -> None:
            try:
                super().__init__(**values)
            except ValidationError as error:
                raise ValueError(_explain(error)) from None
            _warn_of_lone_bandwidth(self)

    def replace(self, **changes: Any) -> "Config":
        """A validated copy with some parameters changed."""
        return Config(**{**self.model_dump(exclude_unset=True), **changes})

    @model_serializer(mode="wrap")
    def _dump(self, dump: SerializerFunctionWrapHandler, info: SerializationInfo) -> dict[str, Any]:
        """Leave out the timelines' keys at their defaults: stored digests do not have them.

        A dump of only the keys that the user set keeps them all, since those override a file's.
        """
        values: dict[str, Any] = dump(self)
        for key in () if info.exclude_unset else keys_of(Group.TIME):
            if getattr(self, key) == Config.model_fields[key].default:
                values.pop(key, None)
        return values

    @property
    def noise_dbm(self) -> float:
        """The noise power that gains are divided by."""
        thermal = self.noise_density_dbm_per_hz + 10 * math.log10(self.bandwidth_hz)
        return thermal + self.noise_figure_db

    @property
    def ap_fronthaul_bps(self) -> float:
        """What one AP sends over the fronthaul."""
        return 2 * self.sampling_rate_hz * self.bits * self.antennas

    @property
    def aps_per_line_card(self) -> int:
        """Wmax of (24) and (25)."""
        return math.floor(min(self.fronthaul_bps / self.ap_fronthaul_bps, 1e9))

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        limits.check_size(self.ues, self.aps, self.antennas)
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


def keys_of(*groups: Group) -> list[str]:
    """The keys in any of some groups."""
    fields = Config.model_fields
    return [key for key in fields if any(group in fields[key].metadata for group in groups)]


def _warn_of_lone_bandwidth(config: Config) -> None:
    """The bandwidth only sets the noise. Processing and fronthaul follow from other keys."""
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
    """pydantic's report in one line."""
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
}
