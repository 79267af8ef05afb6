# What the three steps of _ordered.pyx work on.

from libc.stdint cimport int16_t, uint8_t, uint64_t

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
