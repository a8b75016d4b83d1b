/* A receive ring that is shared with the kernel: an array with a row of words for each entry.
 *
 * An entry opens with a status word that the kernel writes after the frame. Reading that word must
 * acquire and clearing it must release, or an ARM processor may show a frame before it is there, or let
 * the kernel overwrite one that is still being read. */
#ifndef SLNC_RING_H
#define SLNC_RING_H

#include "borrow.h"

#include <linux/if_packet.h>

static inline int borrow_ring(PyObject *array, Py_buffer *ring) {
    return borrow(array, ring, 2, sizeof(uint32_t), PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE);
}

static inline uint32_t *entry_of(const Py_buffer *ring, Py_ssize_t entry) {
    return (uint32_t *)ring->buf + entry * ring->shape[1];
}

static inline int is_filled(const uint32_t *entry) { return __atomic_load_n(entry, __ATOMIC_ACQUIRE) & TP_STATUS_USER; }

static inline void release_entry(uint32_t *entry) { __atomic_store_n(entry, TP_STATUS_KERNEL, __ATOMIC_RELEASE); }

#endif
