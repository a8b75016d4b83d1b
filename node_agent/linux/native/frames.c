/* slnc.node_agent.linux._frames: send a batch of frames, and take a batch from a receive ring. */
#include "ring.h"

#include <sys/socket.h>

enum { SEND_BATCH = 1024, LOOK_AHEAD = 8 };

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
        PyThreadState *python = PyEval_SaveThread(); /* so that several threads can send at once */
        int sent = sendmmsg(fd, messages, count, MSG_DONTWAIT);
        PyEval_RestoreThread(python); /* which keeps errno */
        result = sent < 0 ? PyErr_SetFromErrno(PyExc_OSError) : PyLong_FromLong(sent);
    }
    PyBuffer_Release(&frames);
    return result;
}

/* Entries `start` to `stop` - 1 of a ring. */
typedef struct {
    Py_buffer ring;
    Py_ssize_t start, stop;
} stretch;

static int take_stretch(PyObject *arguments, stretch *s) {
    PyObject *array;
    if (!PyArg_ParseTuple(arguments, "Onn", &array, &s->start, &s->stop)) return 0;
    if (!borrow_ring(array, &s->ring)) return 0;
    if (0 <= s->start && s->start <= s->stop && s->stop <= s->ring.shape[0] && s->ring.shape[1] > 0) return 1;
    PyErr_SetString(PyExc_ValueError, "the entries are not in the ring");
    return 0;
}

static PyObject *filled(PyObject *self, PyObject *arguments) {
    stretch s = {0};
    PyObject *result = NULL;
    if (take_stretch(arguments, &s)) {
        Py_ssize_t entry = s.start;
        while (entry < s.stop && is_filled(entry_of(&s.ring, entry))) {
            if (entry + LOOK_AHEAD < s.stop) __builtin_prefetch(entry_of(&s.ring, entry + LOOK_AHEAD));
            entry++;
        }
        result = PyLong_FromSsize_t(entry - s.start);
    }
    PyBuffer_Release(&s.ring);
    return result;
}

static PyObject *hand_back(PyObject *self, PyObject *arguments) {
    stretch s = {0};
    int taken = take_stretch(arguments, &s);
    for (Py_ssize_t entry = s.start; taken && entry < s.stop; entry++) release_entry(entry_of(&s.ring, entry));
    PyBuffer_Release(&s.ring);
    return taken ? Py_NewRef(Py_None) : NULL;
}

static PyMethodDef functions[] = {
    {"send", send_frames, METH_VARARGS, "Send frames without blocking, and return how many went."},
    {"filled", filled, METH_VARARGS, "How many of these entries, from the first on, hold a frame."},
    {"hand_back", hand_back, METH_VARARGS, "Let the kernel fill these entries again."},
    {NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_frames", NULL, -1, functions};

PyMODINIT_FUNC PyInit__frames(void) { return PyModule_Create(&module); }
