/* Diagrams.combine, on the same tables. */
#define VMARENA_REPORTS_WRITES /* the tables make every store of a reference */
#include <Python.h>

#include "structs.h"

typedef struct job {
    vmarena_structs_s heap;
    Tables *tables;
    Node *decisive;
    mps_res_t res;
} job;

/* NULL if there is no room. Nothing here frees a node: those that the locals point at stay. */
static Node *combine(job *work, Node *left, Node *right) {
    const vmarena_structs_s *heap = &work->heap;
    Tables *tables = work->tables;
    if (left == work->decisive || right == work->decisive)
        return work->decisive;
    if (!left->low || left == right)
        return right;
    if (!right->low)
        return left;

    Call *call, arguments = {.decisive = work->decisive, .left = left, .right = right};
    Node *result, like = {.variable = Py_MIN(left->variable, right->variable)};
    if ((work->res = Call_unique_intern(heap, tables->calls, &arguments, &call)))
        return NULL;
    if (Call_to_Node_dict_get(heap, tables->results, call, &result))
        return result;

    bool splits_left = left->variable == like.variable;
    bool splits_right = right->variable == like.variable;
    like.low = combine(work, splits_left ? left->low : left, splits_right ? right->low : right);
    if (like.low)
        like.high =
            combine(work, splits_left ? left->high : left, splits_right ? right->high : right);
    if (!like.high)
        return NULL;
    result = like.low;
    if (like.low != like.high &&
        (work->res = Node_unique_intern(heap, tables->nodes, &like, &result)))
        return NULL;
    work->res = Call_to_Node_dict_put(heap, tables->results, call, result);
    return work->res ? NULL : result;
}

static PyObject *combine_handles(job *work, PyObject *const *handles) {
    const vmarena_structs_s *heap = &work->heap;
    Node *left, *right;
    if ((work->res = vmarena_attach(heap->arena)))
        return vmarena_raise(work->res);
    if (!(work->tables = Tables_unwrap(heap, handles[0])) ||
        !(work->decisive = Node_unwrap(heap, handles[1])) ||
        !(left = Node_unwrap(heap, handles[2])) || !(right = Node_unwrap(heap, handles[3])))
        return NULL;
    Node *result = combine(work, left, right);
    return result ? vmarena_wrap(heap->arena, result) : vmarena_raise(work->res);
}

/* A binding for each call is cheap beside the work, and needs no guard between threads. */
static PyObject *entry(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *arena, *classes, *handles[4];
    job work;
    if (!PyArg_ParseTuple(arguments, "OOOOOO", &arena, &classes, &handles[0], &handles[1],
                          &handles[2], &handles[3]) ||
        vmarena_structs_bind(&work.heap, arena, classes) < 0)
        return NULL;
    PyObject *result = combine_handles(&work, handles);
    vmarena_structs_unbind(&work.heap);
    return result;
}

static PyMethodDef methods[] = {{"combine", entry, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_combine", .m_methods = methods};

PyMODINIT_FUNC PyInit__combine(void) {
    return import_vmarena() < 0 ? NULL : PyModule_Create(&definition);
}
