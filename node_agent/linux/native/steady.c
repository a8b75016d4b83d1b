/* slnc.node_agent.linux._steady: a relay's steady state. It waits, matches, multiplies and sends.
 *
 * It takes a generation only if the oldest frame of every ring has exactly the header that comes next. So it never sends
 * a partial sum, and it leaves all else as it found it, for the Python role: a loss, a switch, or a stray frame. */
#include "ring.h" /* first, for Python.h */

#include "region.h"

#include <arpa/inet.h>
#include <poll.h>
#include <sys/socket.h>

enum { MAX_PORTS = 16, MAX_BATCH = 256, LONGEST_WAIT_MS = 10, BUSY_BATCH = 24, NAP_NS = 300000 };
enum { FRAME_START = 66, SIZE_WORD = 1, ETHERNET_BYTES = 14, HEADER_WORDS = 7, PAYLOAD_START = 42 };
enum { GENERATION_WORD = 5, CHECK_WORD = 6, GENERATION_WEIGHT = 65521 }; /* as in protocol/wire.py */
static const uint64_t CHECK_MODULUS = 0xFFFFFFFB;

typedef struct {
    region_sum *sum;
    int width, wake_fd;
    Py_ssize_t inputs, outputs, frame_bytes;
    Py_buffer maps, matrix, header, frames, ports, rings[MAX_PORTS];
    term terms[MAX_PORTS][MAX_PORTS];
    size_t term_counts[MAX_PORTS];
    Py_ssize_t generations, batch;
} relay;

/* `ports` has a row for each input and then each output: its socket, and its next entry or the frames that it sent. */
static int64_t *port_of(const relay *r, Py_ssize_t port) { return (int64_t *)r->ports.buf + 2 * port; }

static uint32_t *oldest_of(const relay *r, Py_ssize_t input) { return entry_of(r->rings + input, port_of(r, input)[1]); }

static uint8_t *frame_of(const relay *r, Py_ssize_t output, Py_ssize_t row) {
    return (uint8_t *)r->frames.buf + (output * r->frames.shape[1] + row) * r->frame_bytes;
}

/* The first input that has no frame, or -1. */
static Py_ssize_t empty_input(const relay *r) {
    for (Py_ssize_t input = 0; input < r->inputs; input++)
        if (!is_filled(oldest_of(r, input))) return input;
    return -1;
}

static int all_come_next(const relay *r) {
    for (Py_ssize_t input = 0; input < r->inputs; input++) {
        const uint32_t *entry = oldest_of(r, input);
        const uint8_t *header = (const uint8_t *)entry + FRAME_START + ETHERNET_BYTES;
        if (entry[SIZE_WORD] != r->frame_bytes || memcmp(header, r->header.buf, r->header.len)) return 0;
    }
    return ((uint32_t *)r->header.buf)[GENERATION_WORD] != UINT32_MAX; /* the carry is Python's */
}

static void code_a_generation(relay *r) {
    const uint8_t *payloads[MAX_PORTS];
    for (Py_ssize_t input = 0; input < r->inputs; input++)
        payloads[input] = (const uint8_t *)oldest_of(r, input) + FRAME_START + PAYLOAD_START;
    for (Py_ssize_t output = 0; output < r->outputs; output++) {
        uint8_t *frame = frame_of(r, output, r->batch);
        memcpy(frame, payloads[0] - PAYLOAD_START, PAYLOAD_START);
        r->sum(payloads, r->terms[output], r->term_counts[output], frame + PAYLOAD_START, r->frame_bytes - PAYLOAD_START);
    }
    for (Py_ssize_t input = 0; input < r->inputs; input++) {
        release_entry(oldest_of(r, input));
        port_of(r, input)[1] = (port_of(r, input)[1] + 1) % r->rings[input].shape[0];
    }
    uint32_t *words = r->header.buf;
    words[GENERATION_WORD] = htonl(ntohl(words[GENERATION_WORD]) + 1);
    words[CHECK_WORD] = htonl((ntohl(words[CHECK_WORD]) + (uint64_t)GENERATION_WEIGHT) % CHECK_MODULUS);
    r->batch++, r->generations++;
}

/* Returns whether every output took the whole batch. */
static int send_the_batch(const relay *r) {
    struct mmsghdr messages[MAX_BATCH];
    struct iovec parts[MAX_BATCH];
    int all_went = 1;
    for (Py_ssize_t output = 0; output < r->outputs; output++) {
        for (Py_ssize_t row = 0; row < r->batch; row++) {
            parts[row] = (struct iovec){frame_of(r, output, row), r->frame_bytes};
            messages[row] = (struct mmsghdr){.msg_hdr = {.msg_iov = parts + row, .msg_iovlen = 1}};
        }
        int64_t *port = port_of(r, r->inputs + output);
        int sent = sendmmsg(port[0], messages, r->batch, MSG_DONTWAIT);
        port[1] += Py_MAX(sent, 0);
        all_went &= sent == r->batch;
    }
    return all_went;
}

/* Returns 1 if Python is wanted for something else than frames, and 0 if it must take the frames. */
static int run(relay *r) {
    for (;;) {
        for (r->batch = 0; r->batch < r->frames.shape[1] && empty_input(r) < 0 && all_come_next(r);) code_a_generation(r);
        if (r->batch && !send_the_batch(r)) return 0;
        int was_busy = r->batch >= BUSY_BATCH;
        Py_ssize_t empty = empty_input(r);
        if (empty < 0 && !all_come_next(r)) return 0;

        struct pollfd fds[1 + MAX_PORTS] = {{r->wake_fd, POLLIN, 0}};
        if (empty < 0 || was_busy) { /* being woken would cost the senders time for each frame */
            if (ppoll(fds, 1, &(struct timespec){0, empty < 0 ? 0 : NAP_NS}, NULL)) return 1;
            continue;
        }
        int watched = 1;
        for (Py_ssize_t input = 0; input < r->inputs; input++)
            if (!is_filled(oldest_of(r, input))) fds[watched++] = (struct pollfd){port_of(r, input)[0], POLLIN, 0};
        if (watched == 1) continue;
        int ready = poll(fds, watched, watched <= r->inputs ? LONGEST_WAIT_MS : -1);
        if (ready < 0 || fds[0].revents) return 1;
        if (!ready) return 0;
        for (int at = 1, error; at < watched; at++) /* an interface that went down says so until it is asked */
            if (fds[at].revents & ~POLLIN &&
                (getsockopt(fds[at].fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error}) || !error))
                return 0;
    }
}

static const char *misfit(const relay *r) {
    if (r->outputs < 1 || r->outputs > MAX_PORTS || r->matrix.shape[0] != r->outputs || r->matrix.shape[1] != r->inputs)
        return "the matrix does not fit";
    if (r->ports.shape[0] != r->inputs + r->outputs || r->ports.shape[1] != 2) return "the ports do not fit";
    if (r->header.shape[0] != HEADER_WORDS || r->maps.shape[1] != sizeof(byte_map)) return "a size is wrong";
    if (r->frames.shape[1] < 1 || r->frames.shape[1] > MAX_BATCH) return "the batch is too large or empty";
    if (r->frame_bytes <= PAYLOAD_START || r->frame_bytes % r->width) return "a frame must hold whole symbols";
    for (Py_ssize_t input = 0; input < r->inputs; input++) {
        const Py_buffer *ring = r->rings + input;
        if (ring->shape[1] * ring->itemsize < FRAME_START + r->frame_bytes) return "a ring's entries are too short";
        if (port_of(r, input)[1] < 0 || port_of(r, input)[1] >= ring->shape[0]) return "an entry is not in its ring";
    }
    const int32_t *coefficients = r->matrix.buf;
    for (Py_ssize_t at = 0; at < r->inputs * r->outputs; at++)
        if (coefficients[at] < COEFFICIENT_ONE || coefficients[at] >= r->maps.shape[0] / (r->width * r->width))
            return "a coefficient has no map";
    return NULL;
}

static region_sum *sum_of(const char *name, int width) {
    region_path paths[MAX_PATHS];
    for (size_t path = 0, count = region_paths(paths); path < count && (width == 1 || width == 2); path++)
        if (!strcmp(paths[path].name, name)) return paths[path].sum[width - 1];
    return NULL;
}

static PyObject *checked_run(relay *r) {
    r->outputs = r->frames.shape[0], r->frame_bytes = r->frames.shape[2];
    const char *problem = misfit(r);
    if (problem) return PyErr_Format(PyExc_ValueError, "%s", problem);
    for (Py_ssize_t output = 0; output < r->outputs; output++) {
        const int32_t *row = (const int32_t *)r->matrix.buf + output * r->inputs;
        r->term_counts[output] = region_terms(row, r->inputs, r->maps.buf, r->width, r->terms[output]);
    }
    PyThreadState *python = PyEval_SaveThread();
    int was_woken = run(r);
    PyEval_RestoreThread(python);
    return Py_BuildValue("nnN", r->generations, r->batch, PyBool_FromLong(was_woken));
}

static PyObject *forward(PyObject *self, PyObject *arguments) {
    const char *path;
    relay r = {0};
    PyObject *maps, *matrix, *rings, *ports, *header, *frames, *result = NULL;
    if (!PyArg_ParseTuple(arguments, "siOOO!OOOi", &path, &r.width, &maps, &matrix, &PyTuple_Type, &rings, &ports, &header,
                          &frames, &r.wake_fd))
        return NULL;
    r.inputs = PyTuple_GET_SIZE(rings);
    if (!(r.sum = sum_of(path, r.width)) || r.inputs < 1 || r.inputs > MAX_PORTS)
        return PyErr_Format(PyExc_ValueError, "no path %s for %zd inputs of %d-byte symbols", path, r.inputs, r.width);
    int writable = PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE;
    int borrowed = borrow(maps, &r.maps, 2, 1, PyBUF_C_CONTIGUOUS) && borrow(matrix, &r.matrix, 2, 4, PyBUF_C_CONTIGUOUS) &&
                   borrow(ports, &r.ports, 2, 8, writable) && borrow(header, &r.header, 1, 4, writable) &&
                   borrow(frames, &r.frames, 3, 1, writable);
    for (Py_ssize_t input = 0; borrowed && input < r.inputs; input++)
        borrowed = borrow_ring(PyTuple_GET_ITEM(rings, input), r.rings + input);
    if (borrowed) result = checked_run(&r);
    Py_buffer *views[] = {&r.maps, &r.matrix, &r.ports, &r.header, &r.frames};
    for (size_t at = 0; at < Py_ARRAY_LENGTH(views); at++) PyBuffer_Release(views[at]);
    for (Py_ssize_t input = 0; input < r.inputs; input++) PyBuffer_Release(r.rings + input);
    return result;
}

static PyMethodDef functions[] = {
    {"forward", forward, METH_VARARGS, "Relay generations for as long as they come in order and nothing else happens."},
    {NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_steady", NULL, -1, functions};

PyMODINIT_FUNC PyInit__steady(void) { return PyModule_Create(&module); }
