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

/* An input that was given as None has no `obj`. */
typedef struct {
    int width, stripes;
    Py_ssize_t input_count;
    Py_buffer maps, matrix, out, *inputs;
} product;

static const char *misfit(const product *p) {
    Py_ssize_t columns = p->matrix.shape[1];
    if (p->stripes < 1 || p->stripes > MAX_STRIPES || p->out.shape[2] % (p->stripes * p->width))
        return "a payload must hold whole stripes of whole symbols";
    if (p->maps.shape[1] != sizeof(byte_map)) return "the maps have the wrong size";
    if (p->matrix.shape[0] != p->out.shape[0] * p->stripes || columns != p->input_count * p->stripes)
        return "the matrix does not fit";
    for (const Py_buffer *in = p->inputs; in < p->inputs + p->input_count; in++)
        if (in->obj && (in->shape[0] != p->out.shape[1] || in->shape[1] != p->out.shape[2]))
            return "an input does not fit the output";
    const int32_t *coefficients = p->matrix.buf;
    for (Py_ssize_t i = 0; i < p->matrix.shape[0] * columns; i++) {
        if (coefficients[i] < COEFFICIENT_ONE || coefficients[i] >= p->maps.shape[0] / (p->width * p->width))
            return "a coefficient has no map";
        if (coefficients[i] != COEFFICIENT_ZERO && !p->inputs[i % columns / p->stripes].obj)
            return "an input with a nonzero coefficient is missing";
    }
    return NULL;
}

static PyObject *multiply_rows(region_sum *sum, const product *p) {
    Py_ssize_t outputs = p->matrix.shape[0], inputs = p->matrix.shape[1], length = p->out.shape[2] / p->stripes;
    term *terms = PyMem_Calloc(outputs * inputs + 1, sizeof *terms);
    size_t *counts = PyMem_Calloc(outputs + 1, sizeof *counts);
    const uint8_t **regions = PyMem_Calloc(inputs + 1, sizeof *regions);
    int allocated = terms && counts && regions;
    for (Py_ssize_t j = 0; allocated && j < outputs; j++)
        counts[j] = region_terms((const int32_t *)p->matrix.buf + j * inputs, inputs, p->maps.buf, p->width,
                                 terms + j * inputs);
    for (Py_ssize_t g = 0; allocated && g < p->out.shape[1]; g++) {
        for (Py_ssize_t i = 0; i < p->input_count; i++)
            for (int stripe = 0; p->inputs[i].obj && stripe < p->stripes; stripe++)
                regions[i * p->stripes + stripe] =
                    (const uint8_t *)p->inputs[i].buf + g * p->inputs[i].strides[0] + stripe * length;
        for (Py_ssize_t output = 0, j = 0; output < p->out.shape[0]; output++) {
            uint8_t *out = (uint8_t *)p->out.buf + output * p->out.strides[0] + g * p->out.strides[1];
            for (int stripe = 0; stripe < p->stripes; stripe++, j++)
                sum(regions, terms + j * inputs, counts[j], out + stripe * length, length);
        }
    }
    PyMem_Free(terms);
    PyMem_Free(counts);
    PyMem_Free(regions);
    return allocated ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyObject *multiply(PyObject *self, PyObject *arguments) {
    const char *name;
    product p = {0};
    PyObject *maps, *matrix, *inputs, *out, *result = NULL;
    if (!PyArg_ParseTuple(arguments, "siiOOO!O", &name, &p.width, &p.stripes, &maps, &matrix, &PyTuple_Type, &inputs, &out))
        return NULL;
    size_t path = 0;
    while (path < available_count && strcmp(available[path].name, name)) path++;
    if (path == available_count || p.width < 1 || p.width > 2)
        return PyErr_Format(PyExc_ValueError, "no path %s for %d-byte symbols on this processor", name, p.width);
    p.input_count = PyTuple_GET_SIZE(inputs);
    if (!(p.inputs = PyMem_Calloc(p.input_count + 1, sizeof *p.inputs))) return PyErr_NoMemory();
    int borrowed = borrow(maps, &p.maps, 2, 1, PyBUF_C_CONTIGUOUS) &&
                   borrow(matrix, &p.matrix, 2, 4, PyBUF_C_CONTIGUOUS) && borrow(out, &p.out, 3, 1, PyBUF_STRIDED);
    for (Py_ssize_t i = 0; borrowed && i < p.input_count; i++) {
        PyObject *input = PyTuple_GET_ITEM(inputs, i);
        borrowed = input == Py_None || borrow(input, p.inputs + i, 2, 1, PyBUF_STRIDES);
    }
    if (borrowed) {
        const char *problem = misfit(&p);
        if (problem) PyErr_SetString(PyExc_ValueError, problem);
        else result = multiply_rows(available[path].sum[p.width - 1], &p);
    }
    for (Py_ssize_t i = 0; i < p.input_count; i++) PyBuffer_Release(p.inputs + i);
    PyMem_Free(p.inputs);
    PyBuffer_Release(&p.maps);
    PyBuffer_Release(&p.matrix);
    PyBuffer_Release(&p.out);
    return result;
}

static PyObject *send_frames(PyObject *self, PyObject *arguments) {
    int fd;
    PyObject *array, *result = NULL;
    Py_buffer frames = {0};
    struct mmsghdr messages[SEND_BATCH];
    struct iovec parts[SEND_BATCH];
    if (PyArg_ParseTuple(arguments, "iO", &fd, &array) && borrow(array, &frames, 2, 1, PyBUF_STRIDES)) {
        int count = (int)Py_MIN(frames.shape[0], SEND_BATCH);
        for (int i = 0; i < count; i++) {
            parts[i] = (struct iovec){(char *)frames.buf + i * frames.strides[0], frames.shape[1]};
            messages[i] = (struct mmsghdr){.msg_hdr = {.msg_iov = parts + i, .msg_iovlen = 1}};
        }
        int sent = sendmmsg(fd, messages, count, MSG_DONTWAIT);
        result = sent < 0 ? PyErr_SetFromErrno(PyExc_OSError) : PyLong_FromLong(sent);
    }
    PyBuffer_Release(&frames);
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
