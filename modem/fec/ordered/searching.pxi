# Step 3 of _ordered.pyx: search the trusted flips for those that are wrong too.

from libc.math cimport sqrtf
from libc.string cimport memcpy, memset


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
