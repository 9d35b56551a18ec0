/* What this folder and Python both use. Like ../seam.h, it is mirrored in vmarena/kernel/.
 *
 * There is no Python.h here. Python hands over the interpreter's functions and the size of an
 * object's header, and makes the types from the specifications in types.c. A `void *` that is not
 * said to be something else is a Python object, and a function that takes one needs the GIL.
 */
#pragma once

#include "objects/seam.h"

/* The same for every interpreter in the process. vmarena/kernel/interpreter.py has the names. */
typedef struct vm_api {
    size_t header_size, type_offset;
    void *none, *yes, *no, *not_implemented, *exception, *key_error;
    void *int_type, *float_type, *str_type, *bytes_type, *memoryview_type;
    void (*incref)(void *object);
    void (*decref)(void *object);
    void *(*call_function)(void *callable, const char *format, ...);
    void *(*call_method)(void *object, const char *name, const char *format, ...);
    void *(*call_vector)(void *callable, void *const *arguments, size_t count, void *names);
    void *(*get_attribute)(void *object, const char *name);
    void *(*get_slot)(void *type, int slot);
    void *(*module_of)(void *type);
    int (*is_subtype)(void *type, void *base);
    void (*track)(void *object);
    void (*untrack)(void *object);
    int (*is_tracked)(void *object);
    void *(*from_signed)(long long number);
    void *(*from_unsigned)(unsigned long long number);
    void *(*from_double)(double number);
    void *(*from_utf8)(const char *text, ptrdiff_t length, const char *errors);
    void *(*from_bytes)(const char *text, ptrdiff_t length);
    long long (*as_signed)(void *object, int *overflow);
    unsigned long long (*as_unsigned)(void *object);
    double (*as_double)(void *object);
    const char *(*as_utf8)(void *object, ptrdiff_t *length);
    int (*as_bytes)(void *object, const char **text, ptrdiff_t *length);
    void *(*tuple_pack)(ptrdiff_t count, ...);
    ptrdiff_t (*tuple_size)(void *tuple);
    void *(*tuple_item)(void *tuple, ptrdiff_t i);
    ptrdiff_t (*list_size)(void *list);
    void *(*list_item)(void *list, ptrdiff_t i);
    int (*list_append)(void *list, void *item);
    void *(*dict_item)(void *dict, void *key);
    void *(*error_occurred)(void);
    int (*error_matches)(void *type);
    void (*error_set)(void *type, void *value);
    void (*error_clear)(void);
    void *(*no_memory)(void);
    void (*error_fetch)(void **type, void **value, void **traceback);
    void (*error_restore)(void *type, void *value, void *traceback);
    void (*error_normalize)(void **type, void **value, void **traceback);
    int (*gil_ensure)(void);
    void (*gil_release)(int state);
    int (*has_gil)(void);
    int (*is_running)(void);
    unsigned long (*thread_ident)(void);
    void *(*thread_state)(void);
    void *(*interpreter_of)(void *thread_state);
    void *(*first_thread)(void *interpreter);
    void *(*next_thread)(void *thread_state);
} vm_api;

/* The main interpreter, which is the one that C calls. */
typedef struct vm_python {
    void *dispatch, *postpone, *handle_type;
    /* For Python 3.11 alone: the state that has the GIL, and where a state names its thread. */
    void *(*running_state)(void);
    size_t thread_offset;
} vm_python;

/* One call into Python. */
typedef struct vm_call {
    const char *name;
    const mps_word_t *words;
    size_t count;
    const os_context *context;
    mps_word_t result;
    size_t done;
    size_t is_patient; /* nothing is wrong if it waits long for the GIL */
    size_t has_begun;
    size_t is_silent; /* its caller does not report its stores */
    size_t is_misuse; /* with no result code to say so: the thread's latest error has the cause */
} vm_call;

/* What a worker leaves for Python to do. */
enum { VMK_APPEAL_REVIEW = 1, VMK_APPEAL_COLLECTED = 2, VMK_APPEAL_SHORTAGE = 4 };

/* The native types, beside that of each form. */
enum { VMK_ITERATOR = VMK_UNIQUE + 1, VMK_HOST, VMK_MIRROR };

/* What an iterator gives. A list's items are its keys. */
enum { VMK_KEYS = 1, VMK_VALUES = 2, VMK_BACKWARDS = 4, VMK_REMOVING = 8 /* from a dict */ };

/* PyType_Spec */
typedef struct vm_spec {
    const char *name;
    int size, item_size;
    unsigned flags;
    const struct type_slot *slots;
} vm_spec;

/* What follows the header of a handle. It trusts `shape` and never its class, which can change. */
typedef struct vm_handle {
    vm_pin pin;
    const vm_shape *shape; /* NULL for an object of a client's format */
} vm_handle;

/* What follows the header of an Arena, the host of a kernel's arena. */
typedef struct vm_host {
    vm_arena *arena;
    void *memory;  /* in which the arena lies */
    void *anchors; /* for each lane, a tuple that holds the host */
    void *shapes;  /* a dict of admitted shapes' addresses: by Struct, or by the id of a list's T */
    /* Borrowed from the module of hooks, which the host's class keeps. */
    void *handle_type, *iterator_type, *mirror_type, *size_of;
    const vm_shape *box;
    size_t is_ending; /* so what C has made no longer keeps the host */
    size_t payload_count, payload_weight, boxes_made;
    size_t count_limit, weight_limit, time_limit; /* at which Python wants to hear of the next */
    vm_link entries; /* of payloads and finalizers; it is changed under the arena's lock */
} vm_host;

enum { VMK_EVERY_PAYLOAD, VMK_UNREACHED_PAYLOADS, VMK_DOOMED_PAYLOADS };

/* ---- The interpreter ---- */
VMK_API void vmk_adopt_api(const vm_api *api);
VMK_API const vm_spec *vmk_type_spec(size_t type);
VMK_API const vmarena_table_s *vmk_table(void);
VMK_API const vmarena_table_s *vmk_start_guest(const char *home, size_t version, char *why,
                                               size_t capacity);
VMK_API void vmk_connect(const vm_python *connection);
VMK_API void vmk_hold_newcomers(size_t hold);
VMK_API size_t vmk_newcomers(void);
VMK_API size_t vmk_bar_other_threads(void);
VMK_API void vmk_disconnect(void);
VMK_API void vmk_set_error(const char *text);
VMK_API size_t vmk_take_appeals(vm_arena *arena, size_t *shortage);

/* ---- Handles. An object that is returned is a new reference, or NULL with an exception. ---- */
VMK_API void vmk_host(void *self, vm_arena *arena, void *memory, void *anchors, void *shapes);
VMK_API void *vmk_owner(vm_arena *arena, void *handle);
VMK_API void vmk_describe(vm_field *field);
VMK_API void *vmk_find(void *type, vm_arena *arena, mps_addr_t object);
VMK_API mps_addr_t vmk_unwrap(vm_arena *arena, const void *layout, void *handle);
VMK_API void *vmk_new_struct(vm_arena *arena, const vm_shape *shape, void *values);

/* ---- Containers. Those in one call have one shape, and no other thread has any but `self`. ----
 */
VMK_API void *vmk_new_container(vm_arena *arena, const vm_shape *shape, size_t length,
                                const void *numbers);
VMK_API void *vmk_iterate(void *self, size_t what);
VMK_API void *vmk_splice(void *self, size_t start, size_t stop, void *source, const void *numbers,
                         size_t count, void *expected);
VMK_API void *vmk_thin(void *self, size_t length, size_t first, size_t step, size_t count);
VMK_API void *vmk_reverse(void *self);
VMK_API void *vmk_copy_slice(void *self, size_t start, size_t stop, void *empty);
VMK_API void *vmk_storage(void *self, size_t *address, size_t *length);
VMK_API void *vmk_intern(void *self, void *values);
VMK_API void *vmk_merge(void *self, void *target, void *source);

/* ---- Payloads and finalizers ---- */
VMK_API size_t vmk_hold(vm_arena *arena, void *payload, mps_addr_t *box);
VMK_API void *vmk_payload(void *box_handle);
VMK_API void *vmk_add_finalizer(void *handle, void *callback);
VMK_API void *vmk_deliver(vm_arena *arena);
VMK_API void vmk_release_entries(void *self);
VMK_API void vmk_list_payloads(vm_arena *arena, size_t which, void *list);

/* ---- Cycles ---- */
VMK_API void vmk_make_young(vm_arena *arena, void *list);
VMK_API size_t vmk_suspect(vm_arena *arena, void *list);
VMK_API void vmk_make_mirrors(vm_arena *arena);
VMK_API void vmk_end_inquiry(vm_arena *arena);
