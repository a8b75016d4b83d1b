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

static void compare(const uint8_t *out, const uint8_t *expected, size_t length, const char *path, size_t number) {
    if (!memcmp(out, expected, length)) return;
    fprintf(stderr, "%s is wrong in case %zu\n", path, number);
    exit(1);
}

int main(void) {
    region_path paths[MAX_PATHS];
    size_t path_count = region_paths(paths), cases = 0, groups = 0;
    struct { int32_t width, maps, inputs, outputs, length, shift; } c;
    for (; fread(&c, sizeof c, 1, stdin); cases++) {
        byte_map *maps = (byte_map *)take(c.maps * sizeof *maps, 0);
        int32_t *matrix = (int32_t *)take(c.inputs * c.outputs * sizeof *matrix, 0);
        const uint8_t *inputs[8];
        uint8_t *expected[8], *outs[8];
        term terms[8];
        group_term group_terms[8];
        for (int i = 0; i < c.inputs; i++) inputs[i] = take(c.length, c.shift);
        for (int j = 0; j < c.outputs; j++) expected[j] = take(c.length, 0), outs[j] = (uint8_t *)malloc(c.length + 1) + 1;

        for (const region_path *path = paths; path < paths + path_count; path++) {
            for (int j = 0; j < c.outputs; j++) {
                size_t count = region_terms(matrix + j * c.inputs, c.inputs, maps, c.width, terms);
                path->sum[c.width - 1](inputs, terms, count, memset(outs[j], 0xAA, c.length), c.length);
                compare(outs[j], expected[j], c.length, path->name, cases);
                memset(outs[j], 0xAA, c.length);
            }
            if (!path->group || c.width > 1 || c.length < LEAST_GROUP_LENGTH) continue;
            size_t together = c.outputs < GROUP ? c.outputs : GROUP;
            size_t count = region_group_terms(matrix, together, c.inputs, maps, group_terms);
            if (!count) continue;
            path->group(inputs, group_terms, count, outs, together, c.length);
            for (size_t j = 0; j < together; j++) compare(outs[j], expected[j], c.length, path->name, cases);
            groups++;
        }
        for (int i = 0; i < c.inputs; i++) free((uint8_t *)inputs[i] - c.shift);
        for (int j = 0; j < c.outputs; j++) free(expected[j]), free(outs[j] - 1);
        free(maps);
        free(matrix);
    }
    printf("%zu %zu", cases, groups);
    for (size_t p = 0; p < path_count; p++) printf(" %s", paths[p].name);
}
