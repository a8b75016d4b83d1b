/* Sums of byte regions, each multiplied by a constant of GF(2^8) or GF(2^16). No Python in here. */
#ifndef SLNC_REGION_H
#define SLNC_REGION_H

#include <stddef.h>
#include <stdint.h>

/* A GF(2)-linear map from bytes to bytes, as two nibble tables and as a GFNI matrix. */
typedef struct {
    uint8_t low[16], high[16], affine[8];
} byte_map;

/* One input of a sum. `maps` is NULL for the coefficient 1. Otherwise it is one map for GF(2^8), and
 * four for big-endian GF(2^16): first byte to first, second to first, first to second, second to second. */
typedef struct {
    size_t input;
    const byte_map *maps;
} term;

enum { COEFFICIENT_ZERO = -1, COEFFICIENT_ONE = -2 };

/* out = the sum of the terms, each of `length` bytes. `out` overlaps no input. */
typedef void region_sum(const uint8_t *const *inputs, const term *terms, size_t count, uint8_t *out, size_t length);

/* Up to GROUP outputs of GF(2^8) can be made in one pass, which loads and splits each input once. */
enum { GROUP = 4, LEAST_GROUP_LENGTH = 128 };

/* One input of such a pass, with a map for each output. */
typedef struct {
    size_t input;
    const byte_map *maps[GROUP];
} group_term;

/* As region_sum, for 2 to GROUP outputs of at least LEAST_GROUP_LENGTH bytes. */
typedef void region_group(const uint8_t *const *inputs, const group_term *terms, size_t count,
                          uint8_t *const *outs, size_t outputs, size_t length);

typedef struct {
    const char *name;
    region_sum *sum[2];  /* for symbols of one byte, and of two */
    region_group *group; /* NULL without vectors */
} region_path;

enum { MAX_PATHS = 4 };

/* Fills in the paths that this processor can run, fastest first, and returns their number. */
size_t region_paths(region_path paths[MAX_PATHS]);

/* Turns one output's coefficients, each an index into `maps` or a COEFFICIENT_*, into terms. */
size_t region_terms(const int32_t *coefficients, size_t inputs, const byte_map *maps, int width, term *terms);

/* The same for a group's rows of coefficients. Returns 0 if they are so sparse that single sums are faster. */
size_t region_group_terms(const int32_t *coefficients, size_t outputs, size_t inputs, const byte_map *maps,
                          group_term *terms);

#endif
