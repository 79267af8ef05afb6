/* The turbo decoder's constituent decoder (log-MAP in 16-bit integers), once per instruction set.
 *
 * The 1152 trellis steps are cut into 16 windows of 72, and each vector lane runs one window, so no
 * operation crosses lanes and every instruction set gives the same bits. A window starts from the
 * metrics that its neighbour ended with in the previous iteration.
 *
 * Likelihood ratios are in 1/16 nat, positive for 0, and within +-SISO_LIMIT.
 */
#ifndef ECALL_SISO_H
#define ECALL_SISO_H

#include <stdint.h>
#include <string.h>

enum { SISO_WINDOWS = 16, SISO_STEPS = 72, SISO_LIMIT = 1023, SISO_IMPOSSIBLE = -4096 };

/* A branch's label is 2 * input bit + parity bit. Each state has two ways in and out, each label four branches. */
typedef struct {
    uint8_t next[8][2], next_label[8][2];
    uint8_t previous[8][2], previous_label[8][2];
    uint8_t label_from[4][4], label_to[4][4];
} siso_trellis;

/* One constituent decoder's inputs, outputs and memory. Step k is at [k % 72 * 16 + k / 72]. */
typedef struct {
    int16_t systematic[SISO_STEPS * SISO_WINDOWS], parity[SISO_STEPS * SISO_WINDOWS];
    int16_t systematic_out[SISO_STEPS * SISO_WINDOWS], parity_out[SISO_STEPS * SISO_WINDOWS];
    int16_t first_alpha[8][SISO_WINDOWS], last_beta[8][SISO_WINDOWS];
} siso_state;

typedef void (*siso_function)(const siso_trellis *, siso_state *);

static void siso_reset(siso_state *state) {
    memset(state, 0, sizeof *state);
    for (int s = 1; s < 8; s++) /* the encoder starts and ends in state 0 */
        state->first_alpha[s][0] = state->last_beta[s][SISO_WINDOWS - 1] = SISO_IMPOSSIBLE;
}

#define NAME(name) name##_portable
#define TARGET
#define LANES 1
#define VECTOR int16_t
#define LOAD(p) (*(p))
#define STORE(p, v) (*(p) = (v))
#define SPLAT(n) (n)
#define ADD(a, b) ((int16_t)((a) + (b)))
#define SUB(a, b) ((int16_t)((a) - (b)))
#define LARGER(a, b) ((a) > (b) ? (a) : (b))
#define SMALLER(a, b) ((a) < (b) ? (a) : (b))
#define QUARTER(a) ((a) >> 2)
#include "siso_loop.h"

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>

#define NAME(name) name##_sse2
#define TARGET
#define LANES 8
#define VECTOR __m128i
#define LOAD(p) _mm_loadu_si128((const __m128i *)(p))
#define STORE(p, v) _mm_storeu_si128((__m128i *)(p), v)
#define SPLAT _mm_set1_epi16
#define ADD _mm_add_epi16
#define SUB _mm_sub_epi16
#define LARGER _mm_max_epi16
#define SMALLER _mm_min_epi16
#define QUARTER(a) _mm_srai_epi16(a, 2)
#include "siso_loop.h"

#define NAME(name) name##_avx2
#define TARGET __attribute__((target("avx2")))
#define LANES 16
#define VECTOR __m256i
#define LOAD(p) _mm256_loadu_si256((const __m256i *)(p))
#define STORE(p, v) _mm256_storeu_si256((__m256i *)(p), v)
#define SPLAT _mm256_set1_epi16
#define ADD _mm256_add_epi16
#define SUB _mm256_sub_epi16
#define LARGER _mm256_max_epi16
#define SMALLER _mm256_min_epi16
#define QUARTER(a) _mm256_srai_epi16(a, 2)
#include "siso_loop.h"

#elif defined(__ARM_NEON)
#include <arm_neon.h>

#define NAME(name) name##_neon
#define TARGET
#define LANES 8
#define VECTOR int16x8_t
#define LOAD vld1q_s16
#define STORE vst1q_s16
#define SPLAT vdupq_n_s16
#define ADD vaddq_s16
#define SUB vsubq_s16
#define LARGER vmaxq_s16
#define SMALLER vminq_s16
#define QUARTER(a) vshrq_n_s16(a, 2)
#include "siso_loop.h"
#endif

/* The decoder of this name, or NULL where the build or the processor lacks it. */
static siso_function siso_named(const char *name) {
#if defined(__x86_64__) && defined(__GNUC__)
    if (!strcmp(name, "avx2") && __builtin_cpu_supports("avx2")) return siso_avx2;
    if (!strcmp(name, "sse2")) return siso_sse2;
#elif defined(__ARM_NEON)
    if (!strcmp(name, "neon")) return siso_neon;
#endif
    return strcmp(name, "portable") ? NULL : siso_portable;
}

#endif
