# Step 1 of _ordered.pyx: decide each symbol, and list the ways to change it.

from libc.math cimport expf, logf
from libc.string cimport memcpy, memset


cdef inline float odds_of_one(float ratio) noexcept nogil:
    if -25 < ratio < 25:
        return expf(-ratio)
    return expf(25 * ((ratio < 0) - (ratio > 0)))  # not-a-number says nothing


cdef inline void add_flip(Work *work, int difference, float chance) noexcept nogil:
    work.flip[work.flips] = Flip(work.groups, difference, chance if 1e-12 < chance < 1 else 1e-12)
    work.flips += 1


cdef void decide_bit(Work *work, int bit, float channel, float posterior) noexcept nogil:
    cdef Group *group = &work.group[work.groups]
    cdef float odds = odds_of_one(posterior)
    group.size = 1
    group.bits[0] = bit
    group.decided = odds > 1
    group.cost[0] = 0
    group.cost[1] = -channel if group.decided else channel
    add_flip(work, 1, min(odds, 1) / (1 + odds))
    work.groups += 1


cdef void decide_symbol(Work *work, const float *likelihoods, const int16_t *bits, const float *prior,
                        const float *channel, const float *posterior) noexcept nogil:
    cdef Group *group = &work.group[work.groups]
    cdef float costs[8]
    cdef float chances[8]
    cdef float odds, total = 0
    cdef int value, place, bit
    for value in range(8):
        costs[value] = -logf(likelihoods[value])
        chances[value] = likelihoods[value]
    for place in range(3):
        bit = bits[2 - place]
        group.bits[place] = bit
        odds = odds_of_one(posterior[bit] - channel[bit] + prior[bit])  # what all but this symbol say
        for value in range(8):
            if value >> place & 1:
                costs[value] += prior[bit]
                chances[value] *= odds
    group.size = 3
    group.decided = 0
    for value in range(8):
        total += chances[value]
        if chances[value] > chances[group.decided]:
            group.decided = value
    for value in range(8):
        group.cost[value] = costs[value ^ group.decided] - costs[group.decided]
        chances[value] /= total
    add_flips_of_symbol(work, chances, group.decided)
    work.groups += 1


cdef void add_flips_of_symbol(Work *work, const float *chances, int decided) noexcept nogil:
    """Any three independent sums of its bits describe a symbol. Take the surest; a flip changes just one of them."""
    cdef float wrong[8]
    cdef int sums[3]
    cdef int mask, difference, place, changed
    for mask in range(1, 8):
        wrong[mask] = 0
        for difference in range(1, 8):
            wrong[mask] += parity(mask & difference) * chances[decided ^ difference]
    sums[:] = [0, 0, 0]
    for place in range(3):
        changed = 0
        for mask in range(1, 8):
            if mask != sums[0] and mask != sums[1] and mask != sums[0] ^ sums[1]:
                if changed == 0 or wrong[mask] < wrong[changed]:
                    changed = mask
        sums[place] = changed
    for difference in range(1, 8):
        changed = parity(sums[0] & difference) | parity(sums[1] & difference) << 1 | parity(sums[2] & difference) << 2
        if changed & (changed - 1) == 0:
            add_flip(work, difference, wrong[sums[changed >> 1]])


cdef bint decide(Work *work, const float[:, ::1] likelihoods, const int16_t[:, ::1] positions, const float *prior,
                 const float *channel, const float *posterior) noexcept nogil:
    """False if there are too many checks. A bit that is in several symbols is decided alone, as are its neighbours."""
    cdef int symbols_with[CODE]
    cdef bint is_decided[CODE]
    cdef const int16_t *bits
    cdef int symbol, place, bit
    memset(symbols_with, 0, sizeof(symbols_with))
    memset(is_decided, 0, sizeof(is_decided))
    for symbol in range(positions.shape[0]):
        for place in range(3):
            symbols_with[positions[symbol, place]] += 1
    work.checks = work.groups = work.flips = 0
    for bit in range(INFO, CODE):
        if symbols_with[bit] or prior[bit] != 0:
            if work.checks == MAX_CHECKS:
                return False
            work.parity_bit[work.checks] = bit
            work.check_of[bit] = work.checks
            work.checks += 1
    work.words = (work.checks + 63) // 64
    for symbol in range(positions.shape[0]):
        bits = &positions[symbol, 0]
        if symbols_with[bits[0]] == symbols_with[bits[1]] == symbols_with[bits[2]] == 1:
            decide_symbol(work, &likelihoods[symbol, 0], bits, prior, channel, posterior)
            is_decided[bits[0]] = is_decided[bits[1]] = is_decided[bits[2]] = True
    for bit in range(CODE):
        if not is_decided[bit] and (bit < INFO or symbols_with[bit] or prior[bit] != 0):
            decide_bit(work, bit, channel[bit], posterior[bit])
    return True


cdef inline int weight_of(const Flip *flip) noexcept nogil:
    """The log odds against it, in steps."""
    return min(max(<int>(STEPS_PER_NAT * logf(1 / flip.chance - 1) + 0.5), 1), HEAVIEST_FLIP)


cdef void sort_flips(Work *work) noexcept nogil:
    """By counting, on a scale sixteen times finer than the weights'."""
    cdef Flip unsorted[MAX_FLIPS]
    cdef int keys[MAX_FLIPS]
    cdef int starts[16 * HEAVIEST_FLIP + 1]
    cdef int i
    memcpy(unsorted, work.flip, work.flips * sizeof(Flip))
    memset(starts, 0, sizeof(starts))
    for i in range(work.flips):
        keys[i] = <int>(-16 * STEPS_PER_NAT * logf(unsorted[i].chance))
        starts[keys[i] + 1] += 1
    for i in range(16 * HEAVIEST_FLIP):
        starts[i + 1] += starts[i]
    for i in range(work.flips):
        work.flip[starts[keys[i]]] = unsorted[i]
        starts[keys[i]] += 1


cdef float expected_mistakes(const Work *work) noexcept nogil:
    """Among the flips that are trusted."""
    cdef float total = 0
    cdef int i
    for i in range(work.flips):
        if not work.is_solved[i]:
            total += work.flip[i].chance
    return total
