/* The vector loops, written once. region.c includes this for each instruction set, after defining
 * NAME, TARGET, VECTOR, ZERO, LOAD, STORE, XOR, MAP and MERGE. */

#define INLINE static inline __attribute__((always_inline)) TARGET

/* `lanes` vectors at a time, so that a term's tables are loaded once for all of them. */
INLINE void NAME(block8)(const uint8_t *const *inputs, const term *terms, size_t count, uint8_t *out,
                          size_t at, int lanes) {
    VECTOR sum[4] = {ZERO, ZERO, ZERO, ZERO};
    for (const term *t = terms; t < terms + count; t++) {
        const uint8_t *in = inputs[t->input] + at;
        if (t->maps)
            for (int i = 0; i < lanes; i++) sum[i] = XOR(sum[i], MAP(LOAD(in + i * sizeof(VECTOR)), t->maps));
        else
            for (int i = 0; i < lanes; i++) sum[i] = XOR(sum[i], LOAD(in + i * sizeof(VECTOR)));
    }
    for (int i = 0; i < lanes; i++) STORE(out + at + i * sizeof(VECTOR), sum[i]);
}

/* All four maps run over every byte. MERGE then keeps from each the bytes that it was meant for. */
INLINE void NAME(block16)(const uint8_t *const *inputs, const term *terms, size_t count, uint8_t *out,
                          size_t at, int lanes) {
    VECTOR sum[2][4] = {{ZERO, ZERO, ZERO, ZERO}, {ZERO, ZERO, ZERO, ZERO}};
    for (const term *t = terms; t < terms + count; t++)
        for (int i = 0; i < lanes; i++) {
            VECTOR x = LOAD(inputs[t->input] + at + i * sizeof(VECTOR));
            if (t->maps) {
                for (int m = 0; m < 4; m++) sum[i][m] = XOR(sum[i][m], MAP(x, t->maps + m));
            } else {
                sum[i][0] = XOR(sum[i][0], x);
                sum[i][3] = XOR(sum[i][3], x);
            }
        }
    for (int i = 0; i < lanes; i++)
        STORE(out + at + i * sizeof(VECTOR), MERGE(sum[i][0], sum[i][1], sum[i][2], sum[i][3]));
}

/* A ragged end is one more block that overlaps the one before. */
#define SUM(bits, lanes)                                                                                  \
    static TARGET void NAME(sum##bits)(const uint8_t *const *inputs, const term *terms, size_t count,     \
                                       uint8_t *out, size_t length) {                                     \
        const size_t one = sizeof(VECTOR), all = lanes * one;                                             \
        if (length >= all)                                                                                \
            for (size_t at = 0; at < length; at += all)                                                   \
                NAME(block##bits)(inputs, terms, count, out, at + all > length ? length - all : at, lanes); \
        else if (length >= one)                                                                           \
            for (size_t at = 0; at < length; at += one)                                                   \
                NAME(block##bits)(inputs, terms, count, out, at + one > length ? length - one : at, 1);   \
        else                                                                                              \
            portable_sum##bits(inputs, terms, count, out, length);                                        \
    }
SUM(8, 4)
SUM(16, 2)

/* Two vectors of each of `outputs` outputs, which is a constant wherever this is inlined. */
INLINE void NAME(group_block)(const uint8_t *const *inputs, const group_term *terms, size_t count,
                              uint8_t *const *outs, size_t at, int outputs) {
    VECTOR first[GROUP] = {ZERO, ZERO, ZERO, ZERO}, second[GROUP] = {ZERO, ZERO, ZERO, ZERO};
    for (const group_term *t = terms; t < terms + count; t++) {
        VECTOR x = LOAD(inputs[t->input] + at), y = LOAD(inputs[t->input] + at + sizeof(VECTOR));
        for (int j = 0; j < outputs; j++) {
            first[j] = XOR(first[j], MAP(x, t->maps[j]));
            second[j] = XOR(second[j], MAP(y, t->maps[j]));
        }
    }
    for (int j = 0; j < outputs; j++) {
        STORE(outs[j] + at, first[j]);
        STORE(outs[j] + at + sizeof(VECTOR), second[j]);
    }
}

static TARGET void NAME(group)(const uint8_t *const *inputs, const group_term *terms, size_t count,
                               uint8_t *const *outs, size_t outputs, size_t length) {
    const size_t step = 2 * sizeof(VECTOR);
    for (size_t next = 0; next < length; next += step) {
        size_t at = next + step > length ? length - step : next;
        if (outputs == 4) NAME(group_block)(inputs, terms, count, outs, at, 4);
        else if (outputs == 3) NAME(group_block)(inputs, terms, count, outs, at, 3);
        else NAME(group_block)(inputs, terms, count, outs, at, 2);
    }
}

#undef SUM
#undef INLINE
#undef NAME
#undef TARGET
#undef MAP
