/* slnc.node_agent._native: multiply regions by a matrix, and send a batch in one system call.
 * Every shape and index is checked here, so no argument can make the loops leave their buffers. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <errno.h>
#include <string.h>
#include <sys/socket.h>

#include "region.h"

enum { SEND_BATCH = 1024, MAX_STRIPES = 256 };

static region_path available[MAX_PATHS];
static size_t available_count;

/* Borrows an array whose last axis is contiguous. The caller releases `view` either way. */
static int borrow(PyObject *array, Py_buffer *view, int axes, Py_ssize_t item, int flags) {
    if (PyObject_GetBuffer(array, view, flags) < 0) return 0;
    if (view->ndim == axes && view->itemsize == item && (view->len == 0 || (uintptr_t)view->buf % item == 0) &&
        (view->shape[axes - 1] <= 1 || view->strides[axes - 1] == item))
        return 1;
    PyErr_Format(PyExc_ValueError, "expected %d axes of %zd-byte items, the last contiguous", axes, item);
    return 0;
}

static PyObject *paths(PyObject *self, PyObject *unused) {
    PyObject *names = PyList_New(available_count);
    for (size_t i = 0; names && i < available_count; i++) {
        PyObject *name = PyUnicode_FromString(available[i].name);
        if (name) PyList_SET_ITEM(names, i, name);
        else Py_CLEAR(names);
    }
    return names;
}

static int rows_in_range(const Py_buffer *rows, const Py_buffer *pool) {
    const int64_t *row = rows->buf;
    for (Py_ssize_t i = 0; i < rows->len / rows->itemsize; i++)
        if (row[i] < 0 || row[i] >= pool->shape[0]) return 0;
    return 1;
}

typedef struct {
    int width, stripes;
    Py_buffer maps, matrix, payloads, rows, out;
} product;

static const char *misfit(const product *p) {
    Py_ssize_t length = p->payloads.shape[1];
    if (p->stripes < 1 || p->stripes > MAX_STRIPES || length % (p->stripes * p->width))
        return "a payload must hold whole stripes of whole symbols";
    if (p->maps.shape[1] != sizeof(byte_map)) return "the maps have the wrong size";
    if (p->matrix.shape[0] != p->out.shape[1] * p->stripes || p->matrix.shape[1] != p->rows.shape[1] * p->stripes)
        return "the matrix does not fit";
    if (p->rows.shape[0] != p->out.shape[0] || length != p->out.shape[2]) return "the output does not fit";
    const int32_t *coefficients = p->matrix.buf;
    for (Py_ssize_t i = 0; i < p->matrix.shape[0] * p->matrix.shape[1]; i++)
        if (coefficients[i] < COEFFICIENT_ONE || coefficients[i] >= p->maps.shape[0] / (p->width * p->width))
            return "a coefficient has no map";
    return rows_in_range(&p->rows, &p->payloads) ? NULL : "a row is out of range";
}

static PyObject *multiply_rows(region_sum *sum, const product *p) {
    Py_ssize_t outputs = p->matrix.shape[0], inputs = p->matrix.shape[1], length = p->payloads.shape[1] / p->stripes;
    term *terms = PyMem_Calloc(outputs * inputs + 1, sizeof *terms);
    size_t *counts = PyMem_Calloc(outputs + 1, sizeof *counts);
    const uint8_t **regions = PyMem_Calloc(inputs + 1, sizeof *regions);
    int allocated = terms && counts && regions;
    for (Py_ssize_t j = 0; allocated && j < outputs; j++)
        counts[j] = region_terms((const int32_t *)p->matrix.buf + j * inputs, inputs, p->maps.buf, p->width,
                                 terms + j * inputs);
    const int64_t *row = p->rows.buf;
    for (Py_ssize_t g = 0; allocated && g < p->rows.shape[0]; g++) {
        for (Py_ssize_t i = 0; i < inputs; row++)
            for (int stripe = 0; stripe < p->stripes; stripe++)
                regions[i++] = (const uint8_t *)p->payloads.buf + *row * p->payloads.strides[0] + stripe * length;
        uint8_t *out = (uint8_t *)p->out.buf + g * p->out.strides[0];
        for (Py_ssize_t j = 0; j < outputs; out += p->out.strides[1])
            for (int stripe = 0; stripe < p->stripes; stripe++, j++)
                sum(regions, terms + j * inputs, counts[j], out + stripe * length, length);
    }
    PyMem_Free(terms);
    PyMem_Free(counts);
    PyMem_Free(regions);
    return allocated ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyObject *multiply(PyObject *self, PyObject *arguments) {
    const char *name;
    product p = {0};
    PyObject *maps, *matrix, *payloads, *rows, *out, *result = NULL;
    if (!PyArg_ParseTuple(arguments, "siiOOOOO", &name, &p.width, &p.stripes, &maps, &matrix, &payloads, &rows, &out))
        return NULL;
    size_t path = 0;
    while (path < available_count && strcmp(available[path].name, name)) path++;
    if (path == available_count || p.width < 1 || p.width > 2)
        return PyErr_Format(PyExc_ValueError, "no path %s for %d-byte symbols on this processor", name, p.width);
    if (borrow(maps, &p.maps, 2, 1, PyBUF_C_CONTIGUOUS) && borrow(matrix, &p.matrix, 2, 4, PyBUF_C_CONTIGUOUS) &&
        borrow(payloads, &p.payloads, 2, 1, PyBUF_STRIDES) && borrow(rows, &p.rows, 2, 8, PyBUF_C_CONTIGUOUS) &&
        borrow(out, &p.out, 3, 1, PyBUF_STRIDED)) {
        const char *problem = misfit(&p);
        if (problem) PyErr_SetString(PyExc_ValueError, problem);
        else result = multiply_rows(available[path].sum[p.width - 1], &p);
    }
    Py_buffer *views[] = {&p.maps, &p.matrix, &p.payloads, &p.rows, &p.out};
    for (int i = 0; i < 5; i++) PyBuffer_Release(views[i]);
    return result;
}

static PyObject *send_rows(int fd, const Py_buffer *frames, const Py_buffer *rows) {
    struct mmsghdr messages[SEND_BATCH];
    struct iovec parts[SEND_BATCH];
    if (!rows_in_range(rows, frames)) return PyErr_Format(PyExc_ValueError, "a row is out of range");
    int count = (int)Py_MIN(rows->shape[0], SEND_BATCH);
    for (int i = 0; i < count; i++) {
        parts[i] = (struct iovec){(char *)frames->buf + ((const int64_t *)rows->buf)[i] * frames->strides[0],
                                  frames->shape[1]};
        messages[i] = (struct mmsghdr){.msg_hdr = {.msg_iov = parts + i, .msg_iovlen = 1}};
    }
    int sent = sendmmsg(fd, messages, count, MSG_DONTWAIT);
    return sent < 0 ? PyErr_SetFromErrno(PyExc_OSError) : PyLong_FromLong(sent);
}

static PyObject *send_frames(PyObject *self, PyObject *arguments) {
    int fd;
    PyObject *arrays[2], *result = NULL;
    Py_buffer frames = {0}, rows = {0};
    if (!PyArg_ParseTuple(arguments, "iOO", &fd, arrays, arrays + 1)) return NULL;
    if (borrow(arrays[0], &frames, 2, 1, PyBUF_STRIDES) && borrow(arrays[1], &rows, 1, 8, PyBUF_C_CONTIGUOUS))
        result = send_rows(fd, &frames, &rows);
    PyBuffer_Release(&frames);
    PyBuffer_Release(&rows);
    return result;
}

static PyMethodDef functions[] = {
    {"paths", paths, METH_NOARGS, "The multiplication paths that this processor can run, fastest first."},
    {"multiply", multiply, METH_VARARGS, "Code the chosen rows of the inputs into the output."},
    {"send", send_frames, METH_VARARGS, "Send frames without blocking, and return how many went."},
    {NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_native", NULL, -1, functions};

PyMODINIT_FUNC PyInit__native(void) {
    available_count = region_paths(available);
    return PyModule_Create(&module);
}
