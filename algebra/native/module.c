/* slnc.algebra._native: multiply regions by a matrix.
 * Every shape and index is checked here, so no argument can make the loops leave their buffers. */
#include "borrow.h"
#include "region.h"

enum { MAX_STRIPES = 256 };

static region_path available[MAX_PATHS];
static size_t available_count;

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
    Py_ssize_t known = p->maps.shape[0] / (p->width * p->width);
    for (Py_ssize_t output = 0; output < p->matrix.shape[0]; output++)
        for (const Py_buffer *in = p->inputs; in < p->inputs + p->input_count; in++)
            for (int stripe = 0; stripe < p->stripes; stripe++) {
                int32_t coefficient = *coefficients++;
                if (coefficient < COEFFICIENT_ONE || coefficient >= known) return "a coefficient has no map";
                if (!in->obj && coefficient != COEFFICIENT_ZERO) return "an input with a nonzero coefficient is missing";
            }
    return NULL;
}

/* The matrix as terms. `group_counts[j]` is nonzero where the outputs from j on are made in one pass. */
typedef struct {
    Py_ssize_t outputs, inputs, length;
    term *terms;
    group_term *group_terms;
    size_t *counts, *group_counts;
    const uint8_t **regions;
    uint8_t **outs;
} schedule;

static void make_terms(const region_path *path, const product *p, schedule *s) {
    int may_group = path->group && p->width == 1 && s->length >= LEAST_GROUP_LENGTH;
    for (Py_ssize_t j = 0; j < s->outputs; j++) {
        const int32_t *row = (const int32_t *)p->matrix.buf + j * s->inputs;
        Py_ssize_t group = Py_MIN(GROUP, s->outputs - j);
        if (may_group && j % GROUP == 0 && group > 1)
            s->group_counts[j] =
                region_group_terms(row, group, s->inputs, p->maps.buf, s->group_terms + j / GROUP * s->inputs);
        if (!s->group_counts[j - j % GROUP])
            s->counts[j] = region_terms(row, s->inputs, p->maps.buf, p->width, s->terms + j * s->inputs);
    }
}

static void find_regions(const product *p, Py_ssize_t generation, schedule *s) {
    for (Py_ssize_t i = 0; i < p->input_count; i++) {
        const Py_buffer *in = p->inputs + i;
        for (int stripe = 0; in->obj && stripe < p->stripes; stripe++)
            s->regions[i * p->stripes + stripe] = (uint8_t *)in->buf + generation * in->strides[0] + stripe * s->length;
    }
    for (Py_ssize_t j = 0; j < p->out.shape[0]; j++) {
        uint8_t *payload = (uint8_t *)p->out.buf + j * p->out.strides[0] + generation * p->out.strides[1];
        for (int stripe = 0; stripe < p->stripes; stripe++) s->outs[j * p->stripes + stripe] = payload + stripe * s->length;
    }
}

static void code_generation(const region_path *path, int width, const schedule *s) {
    for (Py_ssize_t j = 0, made; j < s->outputs; j += made) {
        made = s->group_counts[j] ? Py_MIN(GROUP, s->outputs - j) : 1;
        if (made > 1)
            path->group(s->regions, s->group_terms + j / GROUP * s->inputs, s->group_counts[j], s->outs + j, made, s->length);
        else
            path->sum[width - 1](s->regions, s->terms + j * s->inputs, s->counts[j], s->outs[j], s->length);
    }
}

static PyObject *multiply_rows(const region_path *path, const product *p) {
    Py_ssize_t outputs = p->matrix.shape[0], inputs = p->matrix.shape[1];
    schedule s = {
        .outputs = outputs,
        .inputs = inputs,
        .length = p->out.shape[2] / p->stripes,
        .terms = PyMem_New(term, outputs * inputs + 1),
        .group_terms = PyMem_New(group_term, (outputs / GROUP + 1) * inputs + 1),
        .counts = PyMem_New(size_t, outputs + 1),
        .group_counts = PyMem_Calloc(outputs + 1, sizeof(size_t)),
        .regions = PyMem_Calloc(inputs + 1, sizeof(uint8_t *)),
        .outs = PyMem_New(uint8_t *, outputs + 1),
    };
    int allocated = s.terms && s.group_terms && s.counts && s.group_counts && s.regions && s.outs;
    if (allocated) make_terms(path, p, &s);
    for (Py_ssize_t generation = 0; allocated && generation < p->out.shape[1]; generation++) {
        find_regions(p, generation, &s);
        code_generation(path, p->width, &s);
    }
    void *owned[] = {s.terms, s.group_terms, s.counts, s.group_counts, s.regions, s.outs};
    for (size_t i = 0; i < Py_ARRAY_LENGTH(owned); i++) PyMem_Free(owned[i]);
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
        else result = multiply_rows(available + path, &p);
    }
    for (Py_ssize_t i = 0; i < p.input_count; i++) PyBuffer_Release(p.inputs + i);
    PyMem_Free(p.inputs);
    PyBuffer_Release(&p.maps);
    PyBuffer_Release(&p.matrix);
    PyBuffer_Release(&p.out);
    return result;
}

static PyMethodDef functions[] = {
    {"paths", paths, METH_NOARGS, "The multiplication paths that this processor can run, fastest first."},
    {"multiply", multiply, METH_VARARGS, "Code the chosen rows of the inputs into the output."},
    {NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_native", NULL, -1, functions};

PyMODINIT_FUNC PyInit__native(void) {
    available_count = region_paths(available);
    return PyModule_Create(&module);
}
