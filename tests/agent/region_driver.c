/* Runs the cases on standard input through every path, in buffers of their exact size. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "region.h"

static uint8_t *take(size_t size, size_t shift) {
    uint8_t *buffer = malloc(shift + size);
    if (fread(buffer + shift, 1, size, stdin) != size) exit(2);
    return buffer + shift;
}

int main(void) {
    region_path paths[MAX_PATHS];
    size_t path_count = region_paths(paths), cases = 0;
    struct { int32_t width, maps, inputs, outputs, length, shift; } c;
    for (; fread(&c, sizeof c, 1, stdin); cases++) {
        byte_map *maps = (byte_map *)take(c.maps * sizeof *maps, 0);
        int32_t *matrix = (int32_t *)take(c.inputs * c.outputs * sizeof *matrix, 0);
        const uint8_t *inputs[8];
        term terms[8];
        for (int i = 0; i < c.inputs; i++) inputs[i] = take(c.length, c.shift);
        for (int j = 0; j < c.outputs; j++) {
            uint8_t *expected = take(c.length, 0), *out = malloc(c.length + 1);
            size_t count = region_terms(matrix + j * c.inputs, c.inputs, maps, c.width, terms);
            for (size_t p = 0; p < path_count; p++) {
                memset(out, 0xAA, c.length + 1);
                paths[p].sum[c.width - 1](inputs, terms, count, out + 1, c.length);
                if (memcmp(out + 1, expected, c.length)) {
                    fprintf(stderr, "%s is wrong in case %zu\n", paths[p].name, cases);
                    exit(1);
                }
            }
            free(expected);
            free(out);
        }
        for (int i = 0; i < c.inputs; i++) free((uint8_t *)inputs[i] - c.shift);
        free(maps);
        free(matrix);
    }
    printf("%zu", cases);
    for (size_t p = 0; p < path_count; p++) printf(" %s", paths[p].name);
}
