/* An extension on the header for shelves.py. It is also compiled as C++. */
#define VMARENA_REPORTS_WRITES
#include <Python.h>
#include <pthread.h>

#include "shelves.h"

#define METHOD(name) \
    static PyObject *name(__attribute__((unused)) PyObject *module, PyObject *argument)
#define TRY(call)                   \
    do {                            \
        mps_res_t failure = (call); \
        if (failure != MPS_RES_OK)  \
            return failure;         \
    } while (0)
#define CHECK(condition) TRY((condition) ? MPS_RES_OK : MPS_RES_UNIMPL)

enum { WORKERS = 3 };

static vmarena_structs_s heaps[WORKERS], *const heap = heaps;

static PyObject *result_of(mps_res_t res, void *object) {
    return res == MPS_RES_OK ? vmarena_wrap(heap->arena, object) : vmarena_raise(res);
}

/* Takes a Shelf and a number. */
static Shelf *shelf_in(PyObject *argument, int *count) {
    PyObject *handle;
    mps_res_t res = vmarena_attach(heap->arena);
    if (res != MPS_RES_OK)
        return (Shelf *)vmarena_raise(res);
    return PyArg_ParseTuple(argument, "Oi", &handle, count) ? Shelf_unwrap(heap, handle) : NULL;
}

METHOD(bind_all) {
    PyObject *arena, *classes;
    if (!PyArg_ParseTuple(argument, "OO", &arena, &classes))
        return NULL;
    for (int i = 0; i < WORKERS; i++)
        if (vmarena_structs_bind(&heaps[i], arena, classes) < 0)
            return NULL;
    Py_RETURN_NONE;
}

#define ADD(type, field)                         \
    do {                                         \
        type *made;                              \
        TRY(type##_new(heap, &made));            \
        Shelf_set_##field(heap, *shelf_o, made); \
    } while (0)

static mps_res_t make_shelf(Shelf **shelf_o) {
    TRY(vmarena_attach(heap->arena));
    TRY(Shelf_new(heap, shelf_o));
    ADD(i16_list, numbers);
    ADD(Term_list, terms);
    ADD(optional_str_list, words);
    ADD(weak_Term_list, watched);
    ADD(object_list, objects);
    ADD(str_to_i16_list_dict, by_word);
    ADD(Term_to_f64_dict, by_term);
    ADD(f32_to_weak_Term_dict, by_number);
    ADD(bytes_to_str_dict, texts);
    ADD(Term_unique, table);
    return MPS_RES_OK;
}

METHOD(make) {
    Shelf *shelf = NULL;
    mps_res_t res = make_shelf(&shelf);
    (void)argument;
    return result_of(res, shelf);
}

/* What fill() in containing.py does, less the Python objects. */
static mps_res_t fill_shelf(const vmarena_structs_s *own, Shelf *shelf, int count) {
    Term *term = NULL, *like;
    for (int i = 0; i < count; i++) {
        char word[16];
        size_t length = (size_t)sprintf(word, "word %d", i % 7);
        i16_list *positions;
        TRY(Term_new(own, &like));
        like->number = (int16_t)-i;
        TRY(Term_set_name(own, like, word, length));
        Term_set_next(own, like, term);
        TRY(Term_unique_intern(own, shelf->table, like, &term));
        TRY(i16_list_append(own, shelf->numbers, term->number));
        TRY(Term_list_append(own, shelf->terms, term));
        TRY(optional_str_list_append(own, shelf->words, i % 2 ? word : NULL, length));
        TRY(weak_Term_list_append(own, shelf->watched, term));
        if (!str_to_i16_list_dict_get(own, shelf->by_word, word, length, &positions)) {
            TRY(i16_list_new(own, &positions));
            TRY(str_to_i16_list_dict_put(own, shelf->by_word, word, length, positions));
        }
        TRY(i16_list_append(own, positions, (int16_t)i));
        TRY(Term_to_f64_dict_put(own, shelf->by_term, term, i / 2.0));
        TRY(f32_to_weak_Term_dict_put(own, shelf->by_number, (float)i / 4, term));
        TRY(bytes_to_str_dict_put(own, shelf->texts, (const char *)&i, sizeof i, word, length));
    }
    return MPS_RES_OK;
}

METHOD(fill) {
    int count;
    Shelf *shelf = shelf_in(argument, &count);
    return shelf ? result_of(fill_shelf(heap, shelf, count), NULL) : NULL;
}

static mps_res_t check_shelf(Shelf *shelf, int count) {
    size_t position = 0, seen = 0;
    Term *term, *found;
    const vmarena_text_s *text;
    double half;
    CHECK(i16_list_length(shelf->numbers) == (size_t)count);
    CHECK(Term_list_length(shelf->terms) == (size_t)count);
    CHECK(Term_unique_length(heap, shelf->table) == (size_t)count);
    for (int i = 0; i < count; i++) {
        term = Term_list_items(shelf->terms)[i];
        CHECK(term->number == -i && i16_list_get(shelf->numbers, i) == -i);
        CHECK(vmarena_text_length(optional_str_list_get(shelf->words, i)) == (i % 2 ? 6 : 0));
        CHECK(weak_Term_list_get(shelf->watched, i) == term);
        CHECK(f32_to_weak_Term_dict_get(heap, shelf->by_number, (float)i / 4, &found));
        CHECK(found == term && Term_unique_next(heap, shelf->table, &seen, &found) &&
              found == term);
        CHECK(Term_to_f64_dict_next(heap, shelf->by_term, &position, &found, &half));
        CHECK(found == term && half == i / 2.0);
        CHECK(bytes_to_str_dict_get(heap, shelf->texts, (const char *)&i, sizeof i, &text));
        CHECK(vmarena_text_bytes(text)[5] == '0' + i % 7);
        TRY(Term_unique_intern(heap, shelf->table, term, &found));
        CHECK(found == term && Term_to_f64_dict_get(heap, shelf->by_term, term, NULL));
    }
    CHECK(!Term_to_f64_dict_next(heap, shelf->by_term, &position, NULL, NULL));
    CHECK(!str_to_i16_list_dict_get(heap, shelf->by_word, "word", 4, NULL));
    CHECK(Term_list_check(heap, shelf->terms) && !optional_Term_list_check(heap, shelf->terms));
    return MPS_RES_OK;
}

METHOD(check) {
    int count;
    Shelf *shelf = shelf_in(argument, &count);
    return shelf ? result_of(check_shelf(shelf, count), NULL) : NULL;
}

static mps_res_t change_shelf(Shelf *shelf, int index) {
    double half;
    mps_addr_t box = vmarena_hold(heap->arena, Py_True);
    TRY(optional_str_list_set(heap, shelf->words, (size_t)index, "changed", 7));
    CHECK(Term_to_f64_dict_remove(heap, shelf->by_term, Term_list_get(shelf->terms, index), &half));
    CHECK(half == index / 2.0);
    TRY(Term_list_resize(heap, shelf->terms, 4));
    TRY(i16_list_resize(heap, shelf->numbers, 2));
    TRY(i16_list_resize(heap, shelf->numbers, 9));
    TRY(bytes_to_str_dict_clear(heap, shelf->texts));
    return object_list_append(heap, shelf->objects, box);
}

METHOD(change) {
    int index;
    Shelf *shelf = shelf_in(argument, &index);
    return shelf ? result_of(change_shelf(shelf, index), NULL) : NULL;
}

typedef struct job {
    const vmarena_structs_s *heap;
    Shelf *shelf;
    int count;
    mps_res_t res;
} job;

static void *work(void *closure) {
    job *own = (job *)closure;
    if ((own->res = vmarena_attach(own->heap->arena)) == MPS_RES_OK)
        own->res = fill_shelf(own->heap, own->shelf, own->count);
    vmarena_detach(own->heap->arena);
    return NULL;
}

/* All fill one shelf, while this thread keeps the GIL. */
METHOD(fill_by_workers) {
    pthread_t threads[WORKERS];
    job jobs[WORKERS];
    mps_res_t res = MPS_RES_OK;
    for (int i = 0; i < WORKERS; i++) {
        jobs[i].heap = &heaps[i];
        if (!(jobs[i].shelf = shelf_in(argument, &jobs[i].count)))
            return NULL;
    }
    for (int i = 0; i < WORKERS; i++)
        pthread_create(&threads[i], NULL, work, &jobs[i]);
    for (int i = 0; i < WORKERS; i++) {
        pthread_join(threads[i], NULL);
        res = res ? res : jobs[i].res;
    }
    return result_of(res, NULL);
}

#define ENTRY(name) {#name, name, METH_VARARGS, NULL}
static PyMethodDef methods[] = {ENTRY(bind_all),      ENTRY(make),   ENTRY(fill),
                                ENTRY(check),         ENTRY(change), ENTRY(fill_by_workers),
                                {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "shelving", NULL, 0, methods, NULL, NULL, NULL, NULL};

PyMODINIT_FUNC PyInit_shelving(void) {
    return import_vmarena() < 0 ? NULL : PyModule_Create(&definition);
}
