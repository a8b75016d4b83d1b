#include "region.h"

#include <string.h>

static inline uint8_t map_byte(const byte_map *map, uint8_t x) { return map->low[x & 15] ^ map->high[x >> 4]; }

static void add_region(const uint8_t *in, uint8_t *out, size_t length) {
    for (size_t i = 0; i < length; i++) out[i] ^= in[i];
}

static void portable_sum8(const uint8_t *const *inputs, const term *terms, size_t count, uint8_t *out, size_t length) {
    memset(out, 0, length);
    for (const term *t = terms; t < terms + count; t++) {
        const uint8_t *in = inputs[t->input];
        if (!t->maps) add_region(in, out, length);
        else for (size_t i = 0; i < length; i++) out[i] ^= map_byte(t->maps, in[i]);
    }
}

static void portable_sum16(const uint8_t *const *inputs, const term *terms, size_t count, uint8_t *out, size_t length) {
    memset(out, 0, length);
    for (const term *t = terms; t < terms + count; t++) {
        const uint8_t *in = inputs[t->input];
        if (!t->maps) add_region(in, out, length);
        else for (size_t i = 0; i + 1 < length; i += 2) {
            out[i] ^= map_byte(t->maps, in[i]) ^ map_byte(t->maps + 1, in[i + 1]);
            out[i + 1] ^= map_byte(t->maps + 2, in[i]) ^ map_byte(t->maps + 3, in[i + 1]);
        }
    }
}

#if defined(__x86_64__)
#include <immintrin.h>

static inline long long affine_of(const byte_map *map) {
    long long matrix;
    memcpy(&matrix, map->affine, sizeof matrix);
    return matrix;
}

#define VECTOR __m256i
#define ZERO _mm256_setzero_si256()
#define LOAD(p) _mm256_loadu_si256((const __m256i *)(p))
#define STORE(p, x) _mm256_storeu_si256((__m256i *)(p), x)
#define XOR _mm256_xor_si256
#define MERGE(a, b, c, d) \
    XOR(_mm256_blendv_epi8(d, a, _mm256_set1_epi16(0xFF)), XOR(_mm256_srli_epi16(b, 8), _mm256_slli_epi16(c, 8)))
#define LOOK_UP(table, x)                                                                   \
    _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)(table))), \
                        _mm256_and_si256(x, _mm256_set1_epi8(15)))

#define NAME(name) avx2_##name
#define TARGET __attribute__((target("avx2")))
#define MAP(x, map) XOR(LOOK_UP((map)->low, x), LOOK_UP((map)->high, _mm256_srli_epi16(x, 4)))
#include "vector_loop.h"

#define NAME(name) gfni256_##name
#define TARGET __attribute__((target("avx2,gfni")))
#define MAP(x, map) _mm256_gf2p8affine_epi64_epi8(x, _mm256_set1_epi64x(affine_of(map)), 0)
#include "vector_loop.h"

#undef VECTOR
#undef ZERO
#undef LOAD
#undef STORE
#undef XOR
#undef MERGE
#define VECTOR __m512i
#define ZERO _mm512_setzero_si512()
#define LOAD _mm512_loadu_si512
#define STORE _mm512_storeu_si512
#define XOR _mm512_xor_si512
#define MERGE(a, b, c, d) \
    XOR(_mm512_mask_blend_epi8(0x5555555555555555, d, a), XOR(_mm512_srli_epi16(b, 8), _mm512_slli_epi16(c, 8)))

#define NAME(name) gfni512_##name
#define TARGET __attribute__((target("avx512f,avx512bw,gfni")))
#define MAP(x, map) _mm512_gf2p8affine_epi64_epi8(x, _mm512_set1_epi64(affine_of(map)), 0)
#include "vector_loop.h"

#elif defined(__aarch64__) && !defined(__AARCH64EB__)
#include <arm_neon.h>

#define VECTOR uint8x16_t
#define ZERO vdupq_n_u8(0)
#define LOAD vld1q_u8
#define STORE vst1q_u8
#define XOR veorq_u8
#define MERGE(a, b, c, d) XOR(vtrn1q_u8(a, c), vtrn2q_u8(b, d))

#define NAME(name) neon_##name
#define TARGET
#define MAP(x, map) \
    XOR(vqtbl1q_u8(LOAD((map)->low), vandq_u8(x, vdupq_n_u8(15))), vqtbl1q_u8(LOAD((map)->high), vshrq_n_u8(x, 4)))
#include "vector_loop.h"
#define HAVE_NEON
#endif

size_t region_paths(region_path paths[MAX_PATHS]) {
    size_t count = 0;
#if defined(__x86_64__)
    int gfni = __builtin_cpu_supports("gfni"), avx2 = __builtin_cpu_supports("avx2");
    if (gfni && __builtin_cpu_supports("avx512bw"))
        paths[count++] = (region_path){"gfni-avx512", {gfni512_sum8, gfni512_sum16}, gfni512_group};
    if (gfni && avx2) paths[count++] = (region_path){"gfni-avx2", {gfni256_sum8, gfni256_sum16}, gfni256_group};
    if (avx2) paths[count++] = (region_path){"avx2", {avx2_sum8, avx2_sum16}, avx2_group};
#elif defined(HAVE_NEON)
    paths[count++] = (region_path){"neon", {neon_sum8, neon_sum16}, neon_group};
#endif
    paths[count++] = (region_path){"portable", {portable_sum8, portable_sum16}, NULL};
    return count;
}

size_t region_terms(const int32_t *coefficients, size_t inputs, const byte_map *maps, int width, term *terms) {
    size_t count = 0;
    for (size_t i = 0; i < inputs; i++) {
        if (coefficients[i] == COEFFICIENT_ZERO) continue;
        const byte_map *own = coefficients[i] == COEFFICIENT_ONE ? NULL : maps + (size_t)coefficients[i] * width * width;
        terms[count++] = (term){i, own};
    }
    return count;
}

static const byte_map times_zero;
static const byte_map times_one = {
    {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15},
    {0, 16, 32, 48, 64, 80, 96, 112, 128, 144, 160, 176, 192, 208, 224, 240},
    {128, 64, 32, 16, 8, 4, 2, 1},
};

size_t region_group_terms(const int32_t *coefficients, size_t outputs, size_t inputs, const byte_map *maps,
                          group_term *terms) {
    size_t count = 0, multiplications = 0;
    for (size_t i = 0; i < inputs; i++) {
        int used = 0;
        terms[count].input = i;
        for (size_t j = 0; j < outputs; j++) {
            int32_t coefficient = coefficients[j * inputs + i];
            const byte_map *trivial = coefficient == COEFFICIENT_ONE ? &times_one : &times_zero;
            terms[count].maps[j] = coefficient >= 0 ? maps + coefficient : trivial;
            used |= coefficient != COEFFICIENT_ZERO;
            multiplications += coefficient >= 0;
        }
        count += used;
    }
    return 3 * multiplications >= 2 * count * outputs ? count : 0;
}
