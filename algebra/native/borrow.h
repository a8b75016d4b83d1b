/* How both extensions take an array from Python. */
#ifndef SLNC_BORROW_H
#define SLNC_BORROW_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

/* Borrows an array whose last axis is contiguous. The caller releases `view` either way. */
static int borrow(PyObject *array, Py_buffer *view, int axes, Py_ssize_t item, int flags) {
    if (PyObject_GetBuffer(array, view, flags) < 0) return 0;
    if (view->ndim == axes && view->itemsize == item) {
        int aligned = view->len == 0 || (uintptr_t)view->buf % item == 0;
        int contiguous = view->shape[axes - 1] <= 1 || view->strides[axes - 1] == item;
        if (aligned && contiguous) return 1;
    }
    PyErr_Format(PyExc_ValueError, "expected %d axes of %zd-byte items, the last contiguous", axes, item);
    return 0;
}

#endif
