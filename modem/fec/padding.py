"""Zero padding as prior knowledge. A real MSD fills a quarter of the block, and known bits need no redundancy.

The length is not known and some senders pad otherwise, so the prior comes from the soft bits themselves: each
length is weighed by how well the bytes after it look like zeros.
"""

import numpy as np

from modem.arrays import Floats
from modem.fec.code import UplinkCode
from modem.fec.sizes import CODE_BITS, MSD_BITS, MSD_BYTES

STRONGEST_PRIOR_NAT = 12.0
# For a padding that starts at byte 1 to 139, and for none; the last is as likely as all the others together.
_LOG_LENGTH_PRIOR = np.log([1.0] * (MSD_BYTES - 1) + [MSD_BYTES - 1.0])


def padding_prior(code: UplinkCode, ratios: Floats) -> Floats | None:
    """A prior ratio for each code bit, or None if there seems to be no padding."""
    toward_zero = ratios[:MSD_BITS] * code.zero_signs
    log_odds_per_byte = (np.log(2) - np.log1p(np.exp(-np.maximum(toward_zero, -30)))).reshape(-1, 8).sum(axis=1)
    log_posterior = np.append(np.cumsum(log_odds_per_byte[:0:-1])[::-1], 0) + _LOG_LENGTH_PRIOR
    posterior = np.exp(log_posterior - log_posterior.max())
    is_content = np.cumsum(posterior[::-1])[::-1] / posterior.sum()
    if is_content[-2] > 0.5:
        return None
    per_byte = np.log(2 / np.maximum(is_content, 2 * np.exp(-STRONGEST_PRIOR_NAT)) - 1)
    prior = np.zeros(CODE_BITS, np.float32)
    prior[:MSD_BITS] = np.repeat(per_byte, 8) * code.zero_signs
    return prior
