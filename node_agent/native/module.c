/* slnc.node_agent._native: multiply regions by a matrix, and send a batch in one system call.
 * Every shape and index is checked here, so no argument can make the loops leave their buffers. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <errno.h>
#include <string.h>
#include <sys/socket.h>

#include "region.h"

enum { SEND_BATCH = 256 };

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

static const char *misfit(int width, const Py_buffer *maps, const Py_buffer *matrix, const Py_buffer *in,
                          const Py_buffer *rows, const Py_buffer *out) {
    if (maps->shape[1] != sizeof(byte_map)) return "the maps have the wrong size";
    if (matrix->shape[0] != out->shape[1] || matrix->shape[1] != in->shape[1]) return "the matrix does not fit";
    if (rows->shape[0] != out->shape[0] || in->shape[2] != out->shape[2]) return "the output does not fit";
    if (in->shape[2] % width) return "a region must hold whole symbols";
    const int32_t *coefficients = matrix->buf;
    for (Py_ssize_t i = 0; i < matrix->shape[0] * matrix->shape[1]; i++)
        if (coefficients[i] < COEFFICIENT_ONE || coefficients[i] >= maps->shape[0] / (width * width))
            return "a coefficient has no map";
    const int64_t *row = rows->buf;
    for (Py_ssize_t i = 0; i < rows->shape[0]; i++)
        if (row[i] < 0 || row[i] >= in->shape[0]) return "a row is out of range";
    return NULL;
}

static PyObject *multiply_rows(region_sum *sum, int width, const Py_buffer *maps, const Py_buffer *matrix,
                               const Py_buffer *in, const Py_buffer *rows, const Py_buffer *out) {
    size_t outputs = matrix->shape[0], inputs = matrix->shape[1];
    term *terms = PyMem_Calloc(outputs * inputs + 1, sizeof *terms);
    size_t *counts = PyMem_Calloc(outputs + 1, sizeof *counts);
    int allocated = terms && counts;
    for (size_t j = 0; allocated && j < outputs; j++)
        counts[j] = region_terms((const int32_t *)matrix->buf + j * inputs, inputs, in->strides[1], maps->buf,
                                 width, terms + j * inputs);
    for (Py_ssize_t g = 0; allocated && g < rows->shape[0]; g++) {
        const uint8_t *base = (const uint8_t *)in->buf + ((const int64_t *)rows->buf)[g] * in->strides[0];
        for (size_t j = 0; j < outputs; j++)
            sum(base, terms + j * inputs, counts[j],
                (uint8_t *)out->buf + g * out->strides[0] + (Py_ssize_t)j * out->strides[1], in->shape[2]);
    }
    PyMem_Free(terms);
    PyMem_Free(counts);
    return allocated ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyObject *multiply(PyObject *self, PyObject *arguments) {
    const char *name;
    int width;
    PyObject *arrays[5], *result = NULL;
    Py_buffer maps = {0}, matrix = {0}, in = {0}, rows = {0}, out = {0};
    if (!PyArg_ParseTuple(arguments, "siOOOOO", &name, &width, arrays, arrays + 1, arrays + 2, arrays + 3, arrays + 4))
        return NULL;
    size_t path = 0;
    while (path < available_count && strcmp(available[path].name, name)) path++;
    if (path == available_count || width < 1 || width > 2)
        return PyErr_Format(PyExc_ValueError, "no path %s for %d-byte symbols on this processor", name, width);
    if (borrow(arrays[0], &maps, 2, 1, PyBUF_C_CONTIGUOUS) && borrow(arrays[1], &matrix, 2, 4, PyBUF_C_CONTIGUOUS) &&
        borrow(arrays[2], &in, 3, 1, PyBUF_STRIDES) && borrow(arrays[3], &rows, 1, 8, PyBUF_C_CONTIGUOUS) &&
        borrow(arrays[4], &out, 3, 1, PyBUF_STRIDED)) {
        const char *problem = misfit(width, &maps, &matrix, &in, &rows, &out);
        if (problem) PyErr_SetString(PyExc_ValueError, problem);
        else result = multiply_rows(available[path].sum[width - 1], width, &maps, &matrix, &in, &rows, &out);
    }
    Py_buffer *views[] = {&maps, &matrix, &in, &rows, &out};
    for (int i = 0; i < 5; i++) PyBuffer_Release(views[i]);
    return result;
}

static PyObject *send_rows(int fd, const Py_buffer *headers, const Py_buffer *payloads) {
    struct mmsghdr messages[SEND_BATCH];
    struct iovec parts[SEND_BATCH][2];
    int count = (int)Py_MIN(Py_MIN(headers->shape[0], payloads->shape[0]), SEND_BATCH);
    for (int i = 0; i < count; i++) {
        parts[i][0] = (struct iovec){(char *)headers->buf + i * headers->strides[0], headers->shape[1]};
        parts[i][1] = (struct iovec){(char *)payloads->buf + i * payloads->strides[0], payloads->shape[1]};
        messages[i] = (struct mmsghdr){.msg_hdr = {.msg_iov = parts[i], .msg_iovlen = 2}};
    }
    int sent = sendmmsg(fd, messages, count, MSG_DONTWAIT);
    return sent < 0 ? PyErr_SetFromErrno(PyExc_OSError) : PyLong_FromLong(sent);
}

static PyObject *send_frames(PyObject *self, PyObject *arguments) {
    int fd;
    PyObject *arrays[2], *result = NULL;
    Py_buffer headers = {0}, payloads = {0};
    if (!PyArg_ParseTuple(arguments, "iOO", &fd, arrays, arrays + 1)) return NULL;
    if (borrow(arrays[0], &headers, 2, 1, PyBUF_STRIDES) && borrow(arrays[1], &payloads, 2, 1, PyBUF_STRIDES))
        result = send_rows(fd, &headers, &payloads);
    PyBuffer_Release(&headers);
    PyBuffer_Release(&payloads);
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
