"""The sums that make up the SINR (2), as helpers that are inlined into the compiled kernels.

With x_i the 0/1 links of UE i, and i running over the UEs of UE k's operator,

    SINR_k = signal_amplitude(k)² / (1 + Σ_i interference(k, i)).

The sum includes i = k, whose term is the uncertainty of the UE's own beamforming gain. Powers are
in units of the noise power. Links are given as an array of AP indices. `equations.sinr` states the
same formula in the paper's form, and these helpers are tested against it.
"""

from cfenv.arrays import Ints, UnsignedInts
from cfenv.compiled import inline_kernel
from cfenv.model.network import Terms


@inline_kernel
def signal_amplitude(terms: Terms, k: int, aps: Ints | UnsignedInts) -> float:
    """Return b_kᵀρ_k, the square root of the numerator, when `aps` serve UE k."""
    total = 0.0
    for ap in aps:
        total += terms.amplitude[k, ap]
    return total


@inline_kernel
def coherent_amplitude(terms: Terms, k: int, i: int, row: int, aps: Ints | UnsignedInts) -> float:
    """Return factor[k, i, row] · x_i, when `aps` serve UE i.

    These amplitudes add up over APs before they are squared, so two links can cancel. They arise
    from pilot contamination, or from a dense C in a user's file.
    """
    total = 0.0
    for ap in aps:
        total += terms.factor[k, i, row, ap]
    return total


@inline_kernel
def interference(terms: Terms, k: int, i: int, aps: Ints | UnsignedInts) -> float:
    """Return what UE i adds to the denominator of UE k, when `aps` serve UE i.

    This is variance[k, i] · x_i + ‖factor[k, i] x_i‖².
    """
    total = 0.0
    for ap in aps:
        total += terms.variance[k, i, ap]
    for row in range(terms.rank[k, i]):
        amplitude = coherent_amplitude(terms, k, i, row, aps)
        total += amplitude * amplitude
    return total


@inline_kernel
def coherent_change(amplitude: float, step: float) -> float:
    """Return (amplitude + step)² − amplitude².

    This is the change in interference when one link is switched. `amplitude` is the
    `coherent_amplitude` before the switch. `step` is the link's entry of the factor, negated if
    the link is removed.
    """
    return step * (2 * amplitude + step)
