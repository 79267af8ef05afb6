/* The loop of siso.h, written in the vector operations that it defines before each inclusion. */

/* log(e^a + e^b), with the correction term as a straight line that ends at 2.5 nat. */
TARGET static inline VECTOR NAME(log_sum)(VECTOR a, VECTOR b) {
    VECTOR high = LARGER(a, b);
    VECTOR nearness = SUB(ADD(SMALLER(a, b), SPLAT(42)), high);
    return ADD(high, QUARTER(LARGER(nearness, SPLAT(0))));
}

TARGET static inline void NAME(branch_metrics)(const siso_state *state, int at, VECTOR gamma[4]) {
    gamma[1] = LOAD(state->systematic + at);
    gamma[2] = LOAD(state->parity + at);
    gamma[0] = ADD(gamma[1], gamma[2]);
    gamma[3] = SPLAT(0);
}

/* One step of either recursion. Metrics are kept relative to state 0, which bounds them. */
TARGET static inline void NAME(advance)(const VECTOR *from, VECTOR *to, const VECTOR gamma[4],
                                        const uint8_t states[8][2], const uint8_t labels[8][2]) {
    VECTOR sums[8];
    for (int s = 0; s < 8; s++)
        sums[s] = NAME(log_sum)(ADD(from[states[s][0]], gamma[labels[s][0]]),
                                ADD(from[states[s][1]], gamma[labels[s][1]]));
    for (int s = 0; s < 8; s++) to[s] = SUB(sums[s], sums[0]);
}

TARGET static void NAME(siso)(const siso_trellis *trellis, siso_state *state) {
    int16_t last_alpha[8][SISO_WINDOWS], first_beta[8][SISO_WINDOWS];
    VECTOR alpha[SISO_STEPS + 1][8], beta[8], gamma[4], by_label[4];

    for (int lane = 0; lane < SISO_WINDOWS; lane += LANES) {
        for (int s = 0; s < 8; s++) {
            alpha[0][s] = LOAD(&state->first_alpha[s][lane]);
            beta[s] = LOAD(&state->last_beta[s][lane]);
        }
        for (int step = 0; step < SISO_STEPS; step++) {
            NAME(branch_metrics)(state, step * SISO_WINDOWS + lane, gamma);
            NAME(advance)(alpha[step], alpha[step + 1], gamma, trellis->previous, trellis->previous_label);
        }
        for (int step = SISO_STEPS - 1; step >= 0; step--) {
            int at = step * SISO_WINDOWS + lane;
            NAME(branch_metrics)(state, at, gamma);
            for (int label = 0; label < 4; label++) {
                VECTOR path[4];
                for (int i = 0; i < 4; i++)
                    path[i] = ADD(alpha[step][trellis->label_from[label][i]], beta[trellis->label_to[label][i]]);
                by_label[label] = NAME(log_sum)(NAME(log_sum)(path[0], path[1]), NAME(log_sum)(path[2], path[3]));
            }
            /* Each output leaves out its own bit's input: it is extrinsic. */
            STORE(state->systematic_out + at, SUB(NAME(log_sum)(ADD(by_label[0], gamma[2]), by_label[1]),
                                                  NAME(log_sum)(ADD(by_label[2], gamma[2]), by_label[3])));
            STORE(state->parity_out + at, SUB(NAME(log_sum)(ADD(by_label[0], gamma[1]), by_label[2]),
                                              NAME(log_sum)(ADD(by_label[1], gamma[1]), by_label[3])));
            NAME(advance)(beta, beta, gamma, trellis->next, trellis->next_label);
        }
        for (int s = 0; s < 8; s++) {
            STORE(&last_alpha[s][lane], alpha[SISO_STEPS][s]);
            STORE(&first_beta[s][lane], beta[s]);
        }
    }
    for (int s = 0; s < 8; s++) {
        memcpy(&state->first_alpha[s][1], &last_alpha[s][0], (SISO_WINDOWS - 1) * sizeof(int16_t));
        memcpy(&state->last_beta[s][0], &first_beta[s][1], (SISO_WINDOWS - 1) * sizeof(int16_t));
    }
}

#undef NAME
#undef TARGET
#undef LANES
#undef VECTOR
#undef LOAD
#undef STORE
#undef SPLAT
#undef ADD
#undef SUB
#undef LARGER
#undef SMALLER
#undef QUARTER
