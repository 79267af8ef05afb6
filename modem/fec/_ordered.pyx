# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False, auto_pickle=False
"""Ordered-statistics decoding, for when iteration stalls. Early in a transmission that is the usual case.

Each parity bit that was heard is one equation, or check. The search has three steps:

1. Decide each symbol, and list the ways to change it, here called flips. A symbol that is one of two values needs
   only one flip, even if those differ in all three bits.
2. Solve the checks for the likeliest flips, and trust the rest.
3. A few of the trusted ones are wrong too. List the likeliest sets of them in two halves, and pair the sets that
   fit some of the checks together. Two lists of thousands so cover millions of sets.
"""

from libc.math cimport INFINITY, expf, logf, sqrtf
from libc.stdint cimport int16_t, uint8_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

import numpy as np

cdef enum:
    INFO = 1148
    CODE = 3456
    INFO_WORDS = 18
    CHECK_WORDS = 12
    MAX_CHECKS = 64 * CHECK_WORDS
    MAX_FLIPS = INFO + MAX_CHECKS
    TRUSTED = 448  # flips that are searched, beyond those solved for; the others are as good as certain
    MAX_SETS = 1 << 14  # in each half
    STEPS_PER_NAT = 4
    HEAVIEST_SET = 15 * STEPS_PER_NAT
    HEAVIEST_FLIP = 30 * STEPS_PER_NAT
    MOST_FLIPS_AT_ONCE = MAX_CHECKS + 2 * HEAVIEST_SET
    # Sparse checks can make far more sets fit each other than chance would. These two bound the work then.
    MAX_PAIRS = 4 * MAX_SETS
    MAX_SCORED = 400
    LISTED = 32  # codewords

cdef float LEAST_CHANCE = 1e-6  # of a flip that is worth a column
cdef float MOST_SIGNATURE_CHANCE = 0.25  # a row whose solved flip is likelier says too little of a pair

# The code bits that are decided together: a symbol's three, or one alone.
cdef struct Group:
    int size
    int bits[3]  # their places in the code buffer, for the values 1, 2 and 4
    int decided
    float cost[8]  # in nat, of each difference from the decision

cdef struct Flip:
    int group
    int difference
    float chance

# A bit for each check.
cdef struct Column:
    uint64_t words[CHECK_WORDS]

# Sets of trusted flips, the likeliest first. Each is an earlier set and one flip more.
cdef struct Half:
    int count
    uint64_t signature[MAX_SETS]
    int16_t earlier[MAX_SETS]
    int16_t added[MAX_SETS]

cdef struct Codeword:
    float cost
    int pair[2]  # a set from each half

cdef struct Work:
    int groups, flips, checks, words, columns
    Group group[MAX_FLIPS]
    Flip flip[MAX_FLIPS]  # the likeliest first, once they are sorted
    int parity_bit[MAX_CHECKS]
    int check_of[CODE]
    Column of_info_bit[64 * INFO_WORDS]
    Column of_flip[MAX_CHECKS + TRUSTED]
    Column syndrome
    int rank
    int pivot_rows[MAX_CHECKS]
    int solved_in_row[MAX_CHECKS]
    bint is_solved[MAX_FLIPS]
    int signature_rows[64]
    int signature_bits, key_bits
    Half halves[2]
    uint8_t differences[MAX_FLIPS]
    int listed
    Codeword best[LISTED + 1]  # the cheapest first


cdef inline int ones(uint64_t word) noexcept nogil:
    word -= word >> 1 & 0x5555555555555555ULL
    word = (word & 0x3333333333333333ULL) + (word >> 2 & 0x3333333333333333ULL)
    return ((word + (word >> 4)) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL >> 56


cdef inline int lowest_one(uint64_t word) noexcept nogil:
    return ones(~word & (word - 1))


cdef inline int parity(int value) noexcept nogil:
    """Of three bits."""
    return (value ^ value >> 1 ^ value >> 2) & 1


cdef inline bint has(const Column *column, int row) noexcept nogil:
    return column.words[row >> 6] >> (row & 63) & 1


cdef inline void toggle(Column *column, int row) noexcept nogil:
    column.words[row >> 6] ^= <uint64_t>1 << (row & 63)


cdef inline void add(Column *total, const Column *column, int words) noexcept nogil:
    cdef int word
    for word in range(words):
        total.words[word] ^= column.words[word]


# 1. Deciding the symbols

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


# 2. Solving the checks

cdef void transpose(uint64_t *block) noexcept nogil:
    """64 by 64 bits: swap the two off-diagonal quarters, then those of each quarter, and so on."""
    cdef uint64_t swapped, mask = 0xFFFFFFFFULL
    cdef int row, width = 32
    while width:
        for row in range(64):
            if not row & width:
                swapped = (block[row] >> width ^ block[row + width]) & mask
                block[row] ^= swapped << width
                block[row + width] ^= swapped
        width >>= 1
        mask ^= mask << width


cdef void add_bits(const Work *work, Column *total, int group, int value) noexcept nogil:
    """Those of the group's bits that are 1 in this value."""
    cdef int place, bit
    for place in range(work.group[group].size):
        if value >> place & 1:
            bit = work.group[group].bits[place]
            if bit < INFO:
                add(total, &work.of_info_bit[bit], work.words)
            else:
                toggle(total, work.check_of[bit])


cdef void write_checks(Work *work, const uint8_t[:, ::1] generator) noexcept nogil:
    """Which checks each flip changes, and which of them the decisions fail."""
    cdef uint64_t block[64]
    cdef int word, info_word, i
    for word in range(work.words):
        for info_word in range(INFO_WORDS):
            memset(block, 0, sizeof(block))
            for i in range(min(64, work.checks - 64 * word)):  # little-endian, as on every supported processor
                memcpy(&block[i], &generator[work.parity_bit[64 * word + i] - INFO, 8 * info_word], 8)
            transpose(block)
            for i in range(64):
                work.of_info_bit[64 * info_word + i].words[word] = block[i]
    memset(&work.syndrome, 0, sizeof(Column))
    for i in range(work.groups):
        add_bits(work, &work.syndrome, i, work.group[i].decided)
    work.columns = work.checks
    while work.columns < work.checks + TRUSTED and work.flip[work.columns].chance > LEAST_CHANCE:
        work.columns += 1
    memset(work.of_flip, 0, work.columns * sizeof(Column))
    for i in range(work.columns):
        add_bits(work, &work.of_flip[i], work.flip[i].group, work.flip[i].difference)


cdef bint eliminate(Work *work) noexcept nogil:
    """Gauss and Jordan. A row then stands for a solved flip. False if no choice of flips can satisfy the checks."""
    cdef Column taken, pivot
    cdef int affected[MAX_CHECKS + TRUSTED]
    cdef int i, later, count, word, row, words = work.words
    memset(&taken, 0, sizeof(taken))
    memset(work.is_solved, 0, sizeof(work.is_solved))
    work.rank = 0
    for i in range(work.columns):
        pivot = work.of_flip[i]
        word = 0
        while word < words and not pivot.words[word] & ~taken.words[word]:
            word += 1
        work.is_solved[i] = word < words
        if not work.is_solved[i]:
            continue
        row = 64 * word + lowest_one(pivot.words[word] & ~taken.words[word])
        toggle(&taken, row)
        toggle(&pivot, row)
        work.pivot_rows[work.rank] = row
        work.solved_in_row[row] = i
        work.rank += 1
        count = 0
        for later in range(i, work.columns):  # listed first, because a branch here could not be predicted
            affected[count] = later
            count += has(&work.of_flip[later], row)
        for later in range(count):
            add(&work.of_flip[affected[later]], &pivot, words)
        if has(&work.syndrome, row):
            add(&work.syndrome, &pivot, words)
    for word in range(words):
        if work.syndrome.words[word] & ~taken.words[word]:
            return False
    return True


# 3. Searching the trusted flips

cdef void choose_signature_rows(Work *work) noexcept nogil:
    """Those of the least likely solved flips. A row that few trusted flips change would tell no sets apart."""
    cdef int likeliest[32]
    cdef int i, pivot, row, changed_by, count = 0
    cdef bint is_likely_right
    for i in range(work.columns):
        if not work.is_solved[i] and count < 32:
            likeliest[count] = i
            count += 1
    work.signature_bits = 0
    for pivot in range(work.rank - 1, -1, -1):
        row = work.pivot_rows[pivot]
        changed_by = 0
        for i in range(count):
            changed_by += has(&work.of_flip[likeliest[i]], row)
        is_likely_right = work.flip[work.solved_in_row[row]].chance < MOST_SIGNATURE_CHANCE
        if is_likely_right and 5 * changed_by >= count and work.signature_bits < 64:
            work.signature_rows[work.signature_bits] = row
            work.signature_bits += 1


cdef uint64_t signature_of(const Work *work, const Column *column) noexcept nogil:
    """Its lowest bits are the key, on which two sets must agree. The others show if they are worth scoring."""
    cdef uint64_t signature = 0
    cdef int i
    for i in range(work.signature_bits):
        signature |= <uint64_t>has(column, work.signature_rows[i]) << i
    return signature


cdef void list_sets(const Work *work, Half *half, const int *flips, int count, int most_sets) noexcept nogil:
    """By rising weight. Sets of one weight are listed by their last flip, so that each is made only once."""
    cdef uint64_t signatures[TRUSTED + MAX_CHECKS]
    cdef int weights[TRUSTED + MAX_CHECKS]
    cdef int starts[HEAVIEST_SET + 2]
    cdef int weight, i, earlier, made = 1
    for i in range(count):
        weights[i] = weight_of(&work.flip[flips[i]])
        signatures[i] = signature_of(work, &work.of_flip[flips[i]])
    half.signature[0] = 0
    half.added[0] = -1
    starts[0] = 0
    for weight in range(1, HEAVIEST_SET + 1):
        if made == most_sets:
            break
        starts[weight] = made
        for i in range(count):
            if weights[i] > weight:
                continue
            for earlier in range(starts[weight - weights[i]], starts[weight - weights[i] + 1]):
                if half.added[earlier] >= flips[i] or made == most_sets:
                    break
                half.signature[made] = half.signature[earlier] ^ signatures[i]
                half.earlier[made] = earlier
                half.added[made] = flips[i]
                made += 1
    half.count = made


cdef void list_halves(Work *work, int split, int most_sets) noexcept nogil:
    """The flips that are solved in the key's rows may be needed too, so they join the trusted ones."""
    cdef bint is_searched[MAX_CHECKS + TRUSTED]
    cdef int flips[2][MAX_CHECKS + TRUSTED]
    cdef int counts[2]
    cdef int i, side, dealt = 0
    for i in range(work.columns):
        is_searched[i] = not work.is_solved[i] and weight_of(&work.flip[i]) <= HEAVIEST_SET
    work.key_bits = 0
    while 1 << work.key_bits < most_sets:
        work.key_bits += 1
    if work.key_bits > work.signature_bits:  # two halves would then give more pairs than can be scored
        work.key_bits = 0
    for i in range(work.key_bits):
        is_searched[work.solved_in_row[work.signature_rows[i]]] = True
    counts[:] = [0, 0]
    for i in range(work.columns):
        if is_searched[i]:
            # A mask's parity deals any two flips to different halves under half of all masks.
            side = ones(dealt & (2 * split + 1)) & 1 if work.key_bits else 0
            flips[side][counts[side]] = i
            counts[side] += 1
            dealt += 1
    for side in range(2):
        list_sets(work, &work.halves[side], flips[side], counts[side], most_sets)


cdef int flips_for(const Work *work, const int *pair, int *flips) noexcept nogil:
    """Those of a set from each half, and the solved ones that then satisfy the checks. Returns how many."""
    cdef Column rest = work.syndrome
    cdef int side, index, word, count = 0
    for side in range(2):
        index = pair[side]
        while index:
            flips[count] = work.halves[side].added[index]
            add(&rest, &work.of_flip[flips[count]], work.words)
            index = work.halves[side].earlier[index]
            count += 1
    for word in range(work.words):
        while rest.words[word]:
            flips[count] = work.solved_in_row[64 * word + lowest_one(rest.words[word])]
            rest.words[word] &= rest.words[word] - 1
            count += 1
    return count


cdef void score(Work *work, int left, int right) noexcept nogil:
    """Puts this pair's codeword in its place on the list."""
    cdef int flips[MOST_FLIPS_AT_ONCE]
    cdef Codeword codeword = Codeword(0, [left, right])
    cdef int i, group, count = flips_for(work, codeword.pair, flips)
    for i in range(count):
        work.differences[work.flip[flips[i]].group] ^= work.flip[flips[i]].difference
    for i in range(count):
        group = work.flip[flips[i]].group
        codeword.cost += work.group[group].cost[work.differences[group]]
        work.differences[group] = 0
    i = work.listed
    while i > 0 and codeword.cost < work.best[i - 1].cost:
        work.best[i] = work.best[i - 1]
        i -= 1
    work.best[i] = codeword
    work.listed = min(work.listed + 1, LISTED)


cdef int most_ones_to_score(const Work *work) noexcept nogil:
    """With the right pair, a signature's ones are true mistakes. This is three deviations above their mean."""
    cdef float chance, mean = 0, variance = 0
    cdef int i
    for i in range(work.key_bits, work.signature_bits):
        chance = work.flip[work.solved_in_row[work.signature_rows[i]]].chance
        mean += chance
        variance += chance * (1 - chance)
    return <int>(mean + 3 * sqrtf(variance) + 1)


cdef void pair_up(Work *work) noexcept nogil:
    cdef const Half *lefts = &work.halves[0]
    cdef const Half *rights = &work.halves[1]
    cdef int16_t first_with_key[MAX_SETS]
    cdef int16_t next_with_key[MAX_SETS]
    cdef uint64_t wanted, syndrome = signature_of(work, &work.syndrome)
    cdef int left, right, key, keys = 1 << work.key_bits, pairs = 0, scored = 0, most_ones = most_ones_to_score(work)
    memset(work.differences, 0, sizeof(work.differences))
    memset(first_with_key, -1, keys * sizeof(int16_t))
    for left in range(lefts.count - 1, -1, -1):
        key = lefts.signature[left] & (keys - 1)
        next_with_key[left] = first_with_key[key]
        first_with_key[key] = left
    for right in range(rights.count):
        wanted = syndrome ^ rights.signature[right]
        left = first_with_key[wanted & (keys - 1)]
        while left >= 0:
            if ones(wanted ^ lefts.signature[left]) <= most_ones:
                score(work, left, right)
                scored += 1
            pairs += 1
            if pairs == MAX_PAIRS or scored == MAX_SCORED:
                return
            left = next_with_key[left]


cdef void change_bits(const Work *work, uint8_t *bits, int group, int value) noexcept nogil:
    """Only the systematic ones."""
    cdef int place
    for place in range(work.group[group].size):
        if work.group[group].bits[place] < INFO:
            bits[work.group[group].bits[place]] ^= value >> place & 1


cdef void write_candidates(const Work *work, uint8_t[:, ::1] candidates) noexcept nogil:
    cdef int flips[MOST_FLIPS_AT_ONCE]
    cdef uint8_t decided[INFO]
    cdef int rank, i
    if work.listed == 0:
        return
    memset(decided, 0, INFO)
    for i in range(work.groups):
        change_bits(work, decided, i, work.group[i].decided)
    for rank in range(work.listed):
        memcpy(&candidates[rank, 0], decided, INFO)
        for i in range(flips_for(work, work.best[rank].pair, flips)):
            change_bits(work, &candidates[rank, 0], work.flip[flips[i]].group, work.flip[flips[i]].difference)


cdef class OrderedSearch:
    """Takes what `decode_symbols` was given, and what it gave. Then call `solve` and `search`, if they are worth it."""

    cdef Work *work
    cdef bint is_solved
    cdef readonly float expected_mistakes
    """Among the trusted flips. Infinite if there are too many checks to search at all."""

    def __cinit__(self, const float[:, ::1] likelihoods, const int16_t[:, ::1] positions, const float[::1] prior,
                  const float[::1] channel, const float[::1] posterior):
        if not prior.shape[0] == channel.shape[0] == posterior.shape[0] == CODE:
            raise ValueError(f"expected {CODE} ratios")
        if (likelihoods.shape[0], likelihoods.shape[1], positions.shape[1]) != (positions.shape[0], 8, 3):
            raise ValueError("expected rows of 8 likelihoods, and as many rows of 3 positions")
        if np.any(np.asarray(positions).view(np.uint16) >= CODE):
            raise ValueError("a position lies outside the code buffer")
        self.work = <Work *>malloc(sizeof(Work))
        if self.work == NULL:
            raise MemoryError
        self.work.listed = 0
        self.expected_mistakes = INFINITY
        if decide(self.work, likelihoods, positions, &prior[0], &channel[0], &posterior[0]):
            sort_flips(self.work)
            for i in range(self.work.flips):
                self.work.is_solved[i] = i < self.work.checks  # at best
            self.expected_mistakes = expected_mistakes(self.work)

    def __dealloc__(self):
        free(self.work)

    @property
    def checks(self):
        return self.work.checks

    def solve(self, const uint8_t[:, ::1] generator):
        """Checks that add nothing to the others leave more flips to be trusted, so `expected_mistakes` may grow."""
        if generator.shape[0] != CODE - INFO or generator.shape[1] != 8 * INFO_WORDS:
            raise ValueError("the generator has the wrong shape")
        if self.expected_mistakes < INFINITY and not self.is_solved:
            with nogil:
                write_checks(self.work, generator)
                self.is_solved = eliminate(self.work)
                self.expected_mistakes = expected_mistakes(self.work) if self.is_solved else INFINITY

    def search(self, int most_sets, int split):
        """The best codewords found: their costs in nat, and their systematic bits. Each `split` makes other halves."""
        cdef Work *work = self.work
        work.listed = 0
        if self.is_solved:
            with nogil:
                choose_signature_rows(work)
                list_halves(work, split, min(max(most_sets, 1), MAX_SETS))
                pair_up(work)
        costs = np.array([work.best[i].cost for i in range(work.listed)])
        candidates = np.empty((work.listed, INFO), np.uint8)
        write_candidates(work, candidates)
        return costs, candidates
