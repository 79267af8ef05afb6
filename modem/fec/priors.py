"""What a real MSD is known to look like. It fills a quarter of the block, and known bits need no redundancy.

All of it is hypothesis, since senders pad and fill otherwise. So the soft bits themselves weigh each length of
padding and each layout of fields, and neither the CRC nor the acceptance test relies on the result.
"""

import itertools
from functools import cache

import numpy as np

from modem.arrays import Bits, Floats
from modem.fec._soft import field_odds, field_prior, padding_odds
from modem.fec.code import UplinkCode
from modem.fec.layouts import layouts
from modem.fec.sizes import CODE_BITS, MSD_BITS, MSD_BYTES

STRONGEST_PRIOR_NAT = 12.0
# A prior above this is the padding's. No field's is so strong.
PADDING_NAT = 7.0
# For a padding that starts at byte 1 to 139, and for none; the last is as likely as all the others together.
_LOG_LENGTH_PRIOR = np.log([1.0] * (MSD_BYTES - 1) + [MSD_BYTES - 1.0])


class FieldModel:
    """Layouts are sequences of fields, and fields are mixtures of patterns. Here all the patterns lie in one table."""

    def __init__(self, top_bit_first: bool) -> None:
        chances, layout_fields = zip(*layouts(), strict=True)
        self._chances = np.array(chances)
        self.bits = max(sum(field.width for field in fields) for fields in layout_fields)
        rows = []
        weights = []
        field_of = []
        layout_of = list[int]()
        for layout, fields in enumerate(layout_fields):
            start = 0
            for field in fields:
                for pattern, weight in [*field.beginnings.items(), ("", max(0, 1 - sum(field.beginnings.values())))]:
                    places = ((start + n) ^ (0 if top_bit_first else 7) for n in range(len(pattern)))
                    rows.append([2 * at + int(bit) for at, bit in zip(places, pattern, strict=True) if bit != "?"])
                    weights.append(weight)
                    field_of.append(len(layout_of))
                layout_of.append(layout)
                start += field.width
        # A row for each pattern, with twice the place plus the value of each bit that it fixes, and then -1.
        self._fixed = np.array(list(itertools.zip_longest(*rows, fillvalue=-1)), np.int32).T.copy()
        self._weights = np.array(weights, float)
        self._tests = np.array([_test_for(row) for row in rows], np.int32)
        # Each bit that a pattern fixes rightly doubles its odds.
        self._gains = self._weights * 2.0 ** np.array([len(row) for row in rows])
        self._field_of = np.array(field_of, np.int32)
        self._layout_of = np.array(layout_of, np.int32)

    def prior(self, ratios: Floats) -> Floats:
        """What the other bits say of each of the MSD's first bits. The ratios are those before scrambling."""
        tables = self._fixed, self._weights, self._field_of, self._layout_of, self._chances
        return field_prior(np.asarray(ratios, np.float32), *tables)

    def log_odds(self, msds: Bits) -> Floats:
        """How much likelier each row of bits is under the model than by chance. They are those before scrambling."""
        tables = self._tests, self._gains, self._field_of, self._layout_of, self._chances
        return field_odds(np.packbits(msds, axis=1), *tables)


def _test_for(fixed: list[int]) -> tuple[int, int, int]:
    """A pattern's row as `field_odds` wants it."""
    first_byte = min(fixed, default=0) // 16
    mask = 0
    value = 0
    for each in fixed:
        place, bit = divmod(each, 2)
        shift = 23 - (place - 8 * first_byte)
        mask |= 1 << shift
        value |= bit << shift
    return first_byte, mask, value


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
