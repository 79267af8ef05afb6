# Step 2 of _ordered.pyx: solve the checks for the likeliest flips.

from libc.string cimport memcpy, memset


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
