"""What a real MSD is known to look like. It fills a quarter of the block, and known bits need no redundancy.

All of it is hypothesis, since senders pad and fill otherwise. So the soft bits themselves weigh each length of
padding and each version's layout, and neither the CRC nor the acceptance test relies on the result.
"""

import numpy as np

from modem.arrays import Floats, frozen
from modem.fec._soft import padding_odds
from modem.fec.code import UplinkCode
from modem.fec.sizes import CODE_BITS, MSD_BITS, MSD_BYTES

STRONGEST_PRIOR_NAT = 12.0
# For a padding that starts at byte 1 to 139, and for none; the last is as likely as all the others together.
_LOG_LENGTH_PRIOR = np.log([1.0] * (MSD_BYTES - 1) + [MSD_BYTES - 1.0])

# The chance of a 1 in each of the first bits (docs/msd.md). After the fuels, the fields' places vary.
_HEAD_BITS = 152
_CHANCES = {"0": 0.001, "1": 0.999, "r": 0.08, "u": 0.92, "?": 0.5}  # never, always, rarely, usually, either
_LENGTH, _MESSAGE_ID, _VIN, _FUELS = "00u?????", "rrrrrr??", 17 * "r?????", "0??rr?rr"
_HEADS = (
    f"00000001 0?0??? {_MESSAGE_ID} ??? 0r??? {_VIN} {_FUELS[:-1]}",
    f"00000010 {_LENGTH} 0?0??? {_MESSAGE_ID} ??? 0r??? {_VIN} {_FUELS}",
    f"00000011 {_LENGTH} 0?0? {_MESSAGE_ID} ??? 0rr??? {_VIN} {_FUELS}",
    "",  # not an MSD at all
)
# From +1 for a certain 0 to -1 for a certain 1.
_LEANINGS = frozen(np.array([[1 - 2 * _CHANCES[c] for c in h.replace(" ", "").ljust(_HEAD_BITS, "?")] for h in _HEADS]))
_LEANINGS_BOTTOM_FIRST = frozen(_LEANINGS.reshape(len(_HEADS), -1, 8)[:, :, ::-1].reshape(_LEANINGS.shape))


def short_msd_prior(code: UplinkCode, ratios: Floats) -> Floats | None:
    """A prior ratio for each code bit, or None if there seems to be no padding."""
    log_posterior = padding_odds(ratios, code.zero_signs) + _LOG_LENGTH_PRIOR
    if log_posterior.argmax() >= MSD_BYTES - 2:
        return None
    posterior = np.exp(log_posterior - log_posterior.max())
    is_content = np.cumsum(posterior[::-1])[::-1]
    per_byte = np.log(2 / np.maximum(is_content / is_content[0], 2 * np.exp(-STRONGEST_PRIOR_NAT)) - 1)
    prior = np.zeros(CODE_BITS, np.float32)
    prior[:MSD_BITS] = np.repeat(per_byte, 8)
    leanings = _LEANINGS if code.top_bit_first else _LEANINGS_BOTTOM_FIRST
    fits = np.prod(1 + leanings * np.tanh(ratios[:_HEAD_BITS] * code.zero_signs[:_HEAD_BITS] / 2), axis=1)
    prior[:_HEAD_BITS] += 2 * np.arctanh(fits @ leanings / fits.sum())
    prior[:MSD_BITS] *= code.zero_signs
    return prior
