/* The type Handle, and the way between addresses and handles: see handles.h. */
#include "python/handles.h"
#include "heap/objects.h"

enum { EQUAL = 2, UNEQUAL = 3, MOST_OWED = 64 };

_Static_assert(sizeof(vm_handle) == 6 * sizeof(void *), "vmarena_handle_s is frozen");

bool handle_take(void **self, void *type, vm_lane *lane, const vm_shape *shape, void *object) {
    bool fits = *self && type_of(*self) == type;
    if (fits)
        handle_link(*self, lane, shape, object);
    lane_unlock(lane);
    if (fits)
        return true;
    discard(*self);
    return !(*self = instance_new(type));
}

void *handle_refuse(void *self) {
    return HOOK(self, "refuse_use", "(O)", self);
}

bool ask_host(vm_arena *arena, size_t need, size_t rank, size_t size) {
    return succeeded(HOOK(arena->host, "supply", "(Onnnn)", arena->host, need, rank,
                          arena->struct_spaces[rank], size));
}

mps_res_t ask_for_access(vm_arena *arena, size_t need, size_t rank, size_t size) {
    void *answer = HOOK(arena->host, "try_supply", "(Onnnn)", arena->host, need, rank,
                        arena->struct_spaces[rank], size);
    mps_res_t res = !answer ? MPS_RES_FAIL : answer == py.yes ? MPS_RES_OK : MPS_RES_COMMIT_LIMIT;
    discard(answer);
    return res;
}

mps_res_t ask_to_discard(vm_arena *arena, void *base, size_t size) {
    void *host = arena->host;
    return succeeded(HOOK(host, "discard", "(Onn)", host, base, size)) ? MPS_RES_OK : MPS_RES_FAIL;
}

void *access_raise(const vm_access *access) {
    if (access->is_closed)
        return handle_refuse((char *)access->gone - py.header_size);
    void *host = access->lane->arena->host;
    if (access->res == MPS_RES_COMMIT_LIMIT)
        return HOOK(host, "refuse_room", "(O)", host);
    return py.error_occurred() ? NULL : py.no_memory();
}

/* ---- From an address ---- */

/* Most often it is among the newest, which only their allocation point knows of. */
vm_block *lock_and_find(vm_lane *lane, void *object) {
    vm_arena *arena = lane->arena;
    lane_lock_with_arena(lane);
    vm_block *block = arena->signature == ARENA_SIGNATURE ? block_at(arena->index, object) : NULL;
    if (!block || !holds_objects(block))
        return NULL;
    vm_space *space = block->space;
    char *base = (char *)object - space->header;
    vm_block *home = base < block->base ? block_at(arena->index, base) : block;
    bool is_there =
        home && holds_objects(home) && home->space == space &&
        (points_record_through(arena, home, base) || is_object(arena->index, space, object));
    return is_there ? block : NULL;
}

/* The address stays on this stack throughout, for the sake of a caller that is attached. */
void *handle_wrap(void *type, vm_arena *arena, mps_addr_t object) {
    if (!object)
        return retain(py.none);
    if (!is_hosted(arena) || (type && !py.is_subtype(type, host_of(arena)->handle_type)))
        return NULL;
    void *volatile kept = object, *plain = host_of(arena)->handle_type;
    vm_lane *lane = lane_for(arena);
    const vm_shape *latest = lane->latest;
    void *self = instance_new(type ? type : latest ? latest->type : plain);
    for (vm_block *block; self;) {
        if (!(block = lock_and_find(lane, kept))) {
            lane_unlock(lane);
            discard(self);
            return NULL;
        }
        const vm_shape *shape = lane->latest = shape_in(block, object);
        if (handle_take(&self, type ? type : shape ? shape->type : plain, lane, shape, object))
            break;
    }
    return self;
}

/* None if there is no such object. */
void *vmk_find(void *type, vm_arena *arena, mps_addr_t object) {
    void *self = handle_wrap(type, arena, object);
    return self || py.error_occurred() ? self : retain(py.none);
}

/* With a layout, only for an object in that arena that has it, or one derived from it. */
mps_addr_t vmk_unwrap(vm_arena *arena, const void *layout, void *self) {
    vm_handle *handle = handle_in(self);
    if (!handle->pin.lane)
        return NULL;
    if (layout) {
        const vm_shape *shape = handle->shape, *wanted = layout;
        if (handle->pin.lane->arena != arena || !shape || pin_is_gone(&handle->pin) ||
            !(shape_is_kind_of(shape, wanted) ||
              (!wanted->field_count && py.is_subtype(shape->type, wanted->type))))
            return NULL;
    }
    if (LIKELY(!*(vm_inquiry *volatile *)&handle->pin.lane->arena
                     ->inquiry)) /* one that begins now sees the caller's stack */
        return pin_is_gone(&handle->pin) ? NULL : handle->pin.object;
    vm_lane *lane = lane_for(handle->pin.lane->arena);
    lane_lock(lane);
    void *object = pin_is_gone(&handle->pin) ? NULL : handle->pin.object;
    inquiry_touch(lane->arena, object);
    lane_unlock(lane);
    return object;
}

/* ---- The type ---- */

void handle_pay(vm_lane *lane, void *next_type) {
    void *type = lane->owed_type;
    size_t count = lane->owed;
    lane->owed_type = next_type;
    lane->owed = next_type != NULL;
    lane_unlock(lane);
    while (count--)
        py.decref(type);
}

/* Unlocks the lane. Without a GIL, threads would contend for the type's count at every handle. */
static void owe(vm_lane *lane, void *type) {
    if (lane->owed_type != type || lane->owed == MOST_OWED) {
        handle_pay(lane, type);
    } else {
        lane->owed++;
        lane_unlock(lane);
    }
}

/* The lane lies in memory that the anchor keeps, so that goes last. */
static void dealloc(void *self) {
    vm_pin *pin = &handle_in(self)->pin;
    vm_lane *lane = pin->lane;
    void *mirror = NULL, *type = type_of(self);
    bool is_owed = false;
    py.untrack(self);
    if (lane) {
        lane_lock(lane);
        if (UNLIKELY(pin->node)) { /* which other lanes' pins may share */
            lane_unlock(lane);
            lane_lock_with_arena(lane);
        }
        if (UNLIKELY(pin->node)) {
            pin->node->references--;
            mirror = pin->node->mirror;
        }
        const vm_shape *shape = pin->link.next ? handle_in(self)->shape : NULL;
        if (pin->link.next)
            pin_unlink(pin);
        if ((is_owed = lane->arena->lane_mask && shape && shape->type == type))
            owe(lane, type);
        else
            lane_unlock(lane);
    }
    instance_free_memory(self);
    discard(is_owed ? NULL : type);
    discard(mirror);
    discard(lane ? lane->anchor : NULL);
}

static int traverse(void *self, visitor *visit, void *closure) {
    vm_pin *pin = &handle_in(self)->pin;
    vm_node *node = *(vm_node *volatile *)&pin->node;
    VISIT(type_of(self));
    VISIT(pin->lane ? pin->lane->anchor : NULL);
    VISIT(node ? node->mirror : NULL);
    return 0;
}

static ptrdiff_t hash(void *self) {
    return (ptrdiff_t)((uintptr_t)handle_in(self)->pin.object >> GRAIN_SHIFT);
}

static void *compare(void *self, void *other, int operation) {
    vm_pin *pin = &handle_in(self)->pin;
    if ((operation != EQUAL && operation != UNEQUAL) || !pin->lane ||
        !is_instance(other, host_of(pin->lane->arena)->handle_type))
        return retain(py.not_implemented);
    vm_pin *others = &handle_in(other)->pin;
    bool is_equal =
        pin->object == others->object && others->lane && pin->lane->arena == others->lane->arena;
    return retain(is_equal == (operation == EQUAL) ? py.yes : py.no);
}

static void *refuse_new(void *type, void *arguments, void *keywords) {
    (void)arguments, (void)keywords;
    return py.call_method(hooks_of(type), "refuse_new", "(O)", type);
}

static void *refuse_pickle(void *self, void *protocol) {
    (void)protocol;
    return HOOK(self, "refuse_pickle", "(O)", self);
}

static void *describe(void *self) {
    return HOOK(self, "describe", "(O)", self);
}

static const method_spec methods[] = {METHOD("__reduce_ex__", refuse_pickle, CALL_ONE, NULL), {0}};

const type_slot handle_slots[] = {
    {SLOT_DOC,
     {"Handle()\n--\n\n"
      "Python's hold on an object in an arena, which neither dies nor moves while the "
      "handle lives.\n\nHandles to one object are equal and hash alike."}},
    {SLOT_DEALLOC, FUNCTION(dealloc)},
    {SLOT_TRAVERSE, FUNCTION(traverse)},
    {SLOT_HASH, FUNCTION(hash)},
    {SLOT_COMPARE, FUNCTION(compare)},
    {SLOT_NEW, FUNCTION(refuse_new)},
    {SLOT_REPR, FUNCTION(describe)},
    {SLOT_METHODS, {methods}},
    {0}};
