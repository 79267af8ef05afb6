"""What a real MSD is known to look like. It fills a quarter of the block, and known bits need no redundancy.

All of it is hypothesis, since senders pad and fill otherwise. So the soft bits themselves weigh each length of
padding and each layout of fields, and neither the CRC nor the acceptance test relies on the result.
"""

from functools import cache

import numpy as np

from modem.arrays import Bits, Floats
from modem.fec._fields import FieldTree
from modem.fec._soft import padding_odds
from modem.fec.code import UplinkCode
from modem.fec.layouts import Field, layouts
from modem.fec.sizes import CODE_BITS, MSD_BITS, MSD_BYTES

STRONGEST_PRIOR_NAT = 12.0
# A prior above this is the padding's. No field's is so strong.
PADDING_NAT = 7.0
# For a padding that starts at byte 1 to 139, and for none; the last is as likely as all the others together.
_LOG_LENGTH_PRIOR = np.log([1.0] * (MSD_BYTES - 1) + [MSD_BYTES - 1.0])


class FieldModel:
    """The layouts, with their bits in the order in which they are sent. All bits here are those before scrambling."""

    def __init__(self, top_bit_first: bool) -> None:
        chances = []
        trees = []
        for chance, fields in layouts():
            starts = np.cumsum([0, *(field.width for field in fields)]).tolist()
            chances.append(chance)
            trees.append([_patterns(field, start, top_bit_first) for field, start in zip(fields, starts, strict=False)])
        self._tree = FieldTree(chances, trees)
        self.bits = self._tree.bits

    def prior(self, ratios: Floats) -> Floats:
        """What the other bits say of each of the MSD's first bits."""
        return self._tree.prior(np.asarray(ratios, np.float32))

    def log_odds(self, msds: Bits) -> Floats:
        """How much likelier each row of bits is under the model than by chance."""
        return self._tree.log_odds(np.packbits(msds, axis=1))


def _patterns(field: Field, start: int, top_bit_first: bool) -> list[tuple[float, list[tuple[int, int]]]]:
    """Each with its weight, and the place and value of each bit that it fixes. The last fixes none."""
    patterns = []
    for beginning, weight in field.beginnings.items():
        fixed = []
        for place, bit in enumerate(beginning, start):
            if bit != "?":
                fixed.append((place if top_bit_first else place ^ 7, int(bit)))
        patterns.append((weight, fixed))
    patterns.append((max(0, 1 - sum(field.beginnings.values())), []))
    return patterns


field_model = cache(FieldModel)


def short_msd_prior(code: UplinkCode, ratios: Floats) -> Floats | None:
    """A prior ratio for each code bit, or None if there seems to be no padding."""
    log_posterior = padding_odds(ratios, code.zero_signs) + _LOG_LENGTH_PRIOR
    if log_posterior.argmax() >= MSD_BYTES - 2:
        return None
    posterior = np.exp(log_posterior - log_posterior.max())
    # A byte is content if the padding starts after it, and its bits are then even; otherwise they are zeros.
    is_content = np.cumsum(posterior[::-1])[::-1]
    per_byte = np.log(2 / np.maximum(is_content / is_content[0], 2 * np.exp(-STRONGEST_PRIOR_NAT)) - 1)
    prior = np.zeros(CODE_BITS, np.float32)
    prior[:MSD_BITS] = np.repeat(per_byte, 8)
    fields = field_model(code.top_bit_first)
    prior[: fields.bits] += fields.prior(ratios[: fields.bits] * code.zero_signs[: fields.bits])
    prior[:MSD_BITS] *= code.zero_signs
    return prior


def short_msd_odds(code: UplinkCode, candidates: Bits) -> Floats:
    """The log odds of each row of systematic bits, against chance.

    `short_msd_prior` speaks of each bit alone, so it counts one surprise, such as another fuel, against every bit that
    this moves. Here a candidate is weighed as a whole.
    """
    msds = candidates[:, :MSD_BITS] ^ code.scrambler[:MSD_BITS]
    padding_bytes = msds[:, ::-1].argmax(axis=1) // 8
    return np.asarray(field_model(code.top_bit_first).log_odds(msds) + padding_bytes * np.log(256))
