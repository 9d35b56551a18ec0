/* An extension on the header for tests/extension/cases/samples.py. It is also compiled as C++. */
#include <Python.h>

#include "samples.h"

#define METHOD(name) \
    static PyObject *sampler_##name(__attribute__((unused)) PyObject *module, PyObject *argument)
#define TRY(call)                          \
    do {                                   \
        mps_res_t result_ = (call);        \
        if (result_ != MPS_RES_OK)         \
            return vmarena_raise(result_); \
    } while (0)

static vmarena_structs_s bound, *const heap = &bound;

METHOD(bind) {
    PyObject *arena, *classes;
    vmarena_structs_unbind(heap);
    if (!PyArg_ParseTuple(argument, "OO", &arena, &classes) ||
        vmarena_structs_bind(heap, arena, classes) < 0)
        return NULL;
    Py_RETURN_NONE;
}

METHOD(defaults) {
    Scalars *scalars;
    Empty *empty;
    Node *node;
    Derived *derived;
    (void)argument;
    TRY(vmarena_attach(heap->arena));
    TRY(Scalars_new(heap, &scalars));
    TRY(Empty_new(heap, &empty));
    TRY(Node_new(heap, &node));
    TRY(Derived_new(heap, &derived));
    return Py_BuildValue("NNNN", vmarena_wrap(heap->arena, scalars),
                         vmarena_wrap(heap->arena, empty), vmarena_wrap(heap->arena, node),
                         vmarena_wrap(heap->arena, derived));
}

METHOD(scalars) {
    Scalars *s = Scalars_unwrap(heap, argument);
    return !s ? NULL
              : Py_BuildValue("iLidiidiiIKi", s->flag, (long long)s->big, s->tiny, s->real, s->byte,
                              s->short_, s->single, s->word, s->signed_, s->unsigned_,
                              (unsigned long long)s->most, s->last);
}

/* Store something new in each field of a Derived. */
METHOD(fill) {
    PyObject *handle, *payload;
    Derived *self;
    Node *child;
    Scalars *scalars;
    i16_array *numbers;
    Node_array *children;
    str_array *words;
    weak_Derived_array *friends;
    object_array *objects;
    if (!PyArg_ParseTuple(argument, "OO", &handle, &payload) ||
        !(self = Derived_unwrap(heap, handle)))
        return NULL;
    TRY(vmarena_attach(heap->arena));
    self->int__ = 11, self->int_ = 12, self->Node = 13, self->errno_ = 14;
    TRY(Node_set_name(heap, (Node *)self, "a\0\xc3\xa9", 4));
    TRY(Derived_set_data(heap, self, "", 0));
    TRY(Scalars_new(heap, &scalars));
    scalars->last = 9;
    Derived_set_either(heap, self, scalars);
    TRY(i16_array_new(heap, &numbers, 3));
    numbers->items[2] = -300;
    Derived_set_numbers(heap, self, numbers);
    Derived_set_anything(heap, self, numbers);
    TRY(Node_array_new(heap, &children, 5000)); /* larger than a block */
    Derived_set_children(heap, self, children);
    TRY(Node_new(heap, &child));
    TRY(Node_set_parent(heap, child, (Node *)self));
    Node_array_set(heap, children, 4999, child);
    TRY(Node_new(heap, &child));
    TRY(Derived_set_parent(heap, self, child)); /* which nothing else keeps */
    TRY(str_array_new(heap, &words, 2));
    TRY(str_array_set(heap, words, 1, "word", 4));
    Derived_set_words(heap, self, words);
    TRY(weak_Derived_array_new(heap, &friends, 2));
    TRY(weak_Derived_array_set(heap, friends, 0, self));
    Derived_set_friends(heap, self, friends);
    TRY(object_array_new(heap, &objects, 2));
    Derived_set_objects(heap, self, objects);
    if (object_array_set(heap, objects, 1, payload) < 0 ||
        Derived_set_payload(heap, self, Py_None) < 0)
        return NULL;
    Py_RETURN_NONE;
}

METHOD(read) {
    Node *node = Node_unwrap(heap, argument);
    if (!node)
        return NULL;
    TRY(vmarena_attach(heap->arena));
    return Py_BuildValue("NNN(iii)",
                         PyBytes_FromStringAndSize(vmarena_text_bytes(node->name),
                                                   (Py_ssize_t)vmarena_text_length(node->name)),
                         vmarena_wrap(heap->arena, Node_get_parent(node)),
                         Node_get_payload(heap, node), Node_check(heap, node),
                         Derived_check(heap, node), Empty_check(heap, node->either));
}

/* Without the GIL, lengthen a list at its old end, amid garbage. */
static mps_res_t append_to(Node *last, long count) {
    mps_res_t res = vmarena_attach(heap->arena);
    for (long i = 0; i < count && res == MPS_RES_OK; i++) {
        Node *node = NULL;
        i16_array *garbage;
        if ((res = i16_array_new(heap, &garbage, 200)) || (res = Node_new(heap, &node)))
            break;
        Node_set_next(heap, last, node);
        res = Node_set_data(heap, last, (const char *)&i, sizeof i);
        last = node;
    }
    return res;
}

METHOD(append) {
    PyObject *handle;
    long count;
    Node *first;
    if (!PyArg_ParseTuple(argument, "Ol", &handle, &count) || !(first = Node_unwrap(heap, handle)))
        return NULL;
    PyThreadState *state = PyEval_SaveThread();
    mps_res_t res = append_to(first, count);
    PyEval_RestoreThread(state);
    TRY(res);
    Py_RETURN_NONE;
}

METHOD(matrix) {
    f64_array_array *rows;
    f64_array *row;
    TRY(vmarena_attach(heap->arena));
    TRY(f64_array_array_new(heap, &rows, 2));
    TRY(f64_array_new(heap, &row, PyLong_AsSize_t(argument)));
    f64_array_array_set(heap, rows, 1, row);
    return vmarena_wrap(heap->arena, rows);
}

METHOD(length) {
    f64_array *array = f64_array_unwrap(heap, argument);
    return array ? PyLong_FromSize_t(array->length) : NULL;
}

#define ENTRY(name) {#name, sampler_##name, METH_O, NULL}
static PyMethodDef methods[] = {ENTRY(bind),   ENTRY(defaults), ENTRY(scalars),
                                ENTRY(fill),   ENTRY(read),     ENTRY(append),
                                ENTRY(matrix), ENTRY(length),   {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "sampler", NULL, -1, methods, NULL, NULL, NULL, NULL};

PyMODINIT_FUNC PyInit_sampler(void) {
    return import_vmarena() < 0 ? NULL : PyModule_Create(&definition);
}
