#include "objects/tables.h"
#include "control/refill.h"

enum { LEAST_CAPACITY = 4, MOST_CAPACITY = INT32_MAX };
#define HOLE (UINT32_MAX - 1)

typedef struct vm_chained {
    uint32_t hash, next; /* the next entry in its bucket, NO_ENTRY or HOLE */
} vm_chained;

/* An array of numbers. As many buckets as entries follow those. */
typedef struct vm_chains {
    const vm_shape *shape;
    size_t capacity;
    size_t flips, majors, old_moves; /* as of the latest look */
    uint32_t first, used;            /* no entry lies outside these */
    uint32_t settled, unused;        /* the entries before this one refer to nothing young */
    vm_chained entries[];
} vm_chains;

_Static_assert(sizeof(vm_table) == VMK_CONTAINER_SIZE && sizeof(vm_chains) == VMK_CHAINS_SIZE &&
                   sizeof(vm_chained) + sizeof(uint32_t) == VMK_CHAINS_ITEM_SIZE,
               "as Python lays them out");

/* ---- Chains ---- */

static uint32_t *bucket_for(vm_chains *chains, uint32_t hash) {
    return (uint32_t *)(chains->entries + chains->capacity) + (hash * chains->capacity >> 32);
}

static void chain(vm_chains *chains, size_t entry, uint32_t hash) {
    uint32_t *bucket = bucket_for(chains, hash);
    chains->entries[entry] = (vm_chained){hash, *bucket};
    *bucket = (uint32_t)entry;
}

static void unchain(vm_chains *chains, size_t entry) {
    uint32_t *link = bucket_for(chains, chains->entries[entry].hash);
    while (*link != entry)
        link = &chains->entries[*link].next;
    *link = chains->entries[entry].next;
    chains->entries[entry].next = HOLE;
}

static bool is_hole(const vm_chains *chains, size_t entry) {
    return chains->entries[entry].next == HOLE;
}

/* ---- Entries ---- */

/* Where its key's fields are. NULL if the key was weak, and has died. */
static const char *row_of(const vm_table *table, size_t entry) {
    const char *slot = tables_slot(table, 0, entry);
    return table->shape->element ? *(const char *const *)slot : slot;
}

static void make_hole(vm_table *table, size_t entry) {
    vm_chains *chains = table->chains;
    unchain(chains, entry);
    table->count--;
    for (size_t i = 0; i < table->shape->field_count; i++)
        word_write(tables_slot(table, i, entry), table->shape->fields[i].size, 0);
    while (chains->used > chains->first && is_hole(chains, chains->used - 1))
        chains->used--;
    while (chains->first < chains->used && is_hole(chains, chains->first))
        chains->first++;
    chains->settled = (uint32_t)smaller(chains->settled, chains->used);
}

void tables_clear(vm_table *table) {
    *table = (vm_table){.shape = table->shape, .era = table->era + 1};
}

static void clear_if_vacant(vm_table *table) {
    if (!table->count && table->chains->capacity > 2 * LEAST_CAPACITY)
        tables_clear(table);
}

void tables_remove(vm_table *table, size_t entry) {
    make_hole(table, entry);
    clear_if_vacant(table);
}

/* A look at every entry follows only a collection that has itself gone through them all. */
static NOINLINE void catch_up(vm_table *table, const vm_arena *arena) {
    vm_chains *chains = table->chains;
    size_t moved = chains->old_moves != arena->old_moves ? 0 : chains->settled;
    bool has_deaths = table->shape->element && chains->majors != arena->figures.majors;
    for (size_t entry = larger(has_deaths ? 0 : moved, chains->first); entry < chains->used;
         entry++) {
        vm_key key = {.row = row_of(table, entry)};
        if (is_hole(chains, entry))
            continue;
        if (!key.row) {
            make_hole(table, entry);
        } else if (entry >= moved && key_hash(table->shape, &key) != chains->entries[entry].hash) {
            unchain(chains, entry);
            chain(chains, entry, key.hash);
        }
    }
    chains->flips = arena->figures.flips;
    chains->majors = arena->figures.majors;
    chains->old_moves = arena->old_moves;
    chains->settled = chains->used;
    clear_if_vacant(table);
}

/* Its chains, if it has any, once they allow for what the collector has done. */
static inline vm_chains *chains_of(vm_table *table, const vm_arena *arena) {
    if (table->chains && table->shape->fields->kind == VMK_REFERENCE &&
        UNLIKELY(table->chains->flips != arena->figures.flips))
        catch_up(table, arena);
    return table->chains;
}

size_t tables_count(vm_access *access) {
    chains_of(access->object, access->lane->arena);
    return ((vm_table *)access->object)->count;
}

size_t tables_find(vm_access *access, vm_key *key) {
    vm_table *table = access->object;
    vm_chains *chains = chains_of(table, access->lane->arena);
    uint32_t hash = key_hash(access->shape, key);
    size_t entry = chains ? *bucket_for(chains, hash) : NO_ENTRY;
    for (const char *row; entry != NO_ENTRY; entry = chains->entries[entry].next) {
        for (size_t i = 0; i < access->shape->field_count; i++)
            PREFETCH(tables_slot(table, i, entry));
        if (chains->entries[entry].hash == hash && (row = row_of(table, entry)) &&
            key_matches(access->shape, key, row))
            break;
    }
    return entry;
}

size_t tables_next(vm_access *access, size_t entry, bool backwards) {
    vm_chains *chains = chains_of(access->object, access->lane->arena);
    if (!chains)
        return NO_ENTRY;
    entry = backwards ? smaller(entry, chains->used) - 1 : larger(entry, chains->first);
    for (; entry >= chains->first && entry < chains->used; entry += backwards ? SIZE_MAX : 1)
        if (!is_hole(chains, entry) && row_of(access->object, entry))
            return entry;
    return NO_ENTRY;
}

/* ---- Room ---- */

/* Chain the entries afresh, in `to`, and close up the holes if there are any. */
static void rechain(vm_access *access, vm_chains *to) {
    vm_table *table = access->object;
    const vm_field *fields = access->shape->fields;
    const vm_chains *from = table->chains;
    size_t columns = access->shape->field_count, used = from ? from->used : 0;
    size_t old = from ? from->settled : 0, count = 0, settled = 0;
    memset(bucket_for(to, 0), 0xFF, to->capacity * sizeof(uint32_t));
    for (size_t entry = from ? from->first : 0; entry < used; entry++) {
        if (is_hole(from, entry))
            continue;
        for (size_t i = 0; count < entry && i < columns; i++) {
            uint64_t word = word_read(tables_slot(table, i, entry), fields[i].size);
            word_write(tables_slot(table, i, entry), fields[i].size, 0);
            access_store(access, &fields[i], tables_slot(table, i, count), word);
        }
        settled += entry < old;
        chain(to, count++, from->entries[entry].hash);
    }
    const vm_arena *arena = access->lane->arena;
    table->era += count != used;
    to->flips = arena->figures.flips;
    to->majors = arena->figures.majors;
    to->old_moves = arena->old_moves;
    to->first = 0;
    to->used = (uint32_t)count;
    to->settled = (uint32_t)settled;
    lane_store(access->lane, (void **)&table->chains, to);
}

/* Each array is replaced by itself, so one that fails leaves a table that is whole. */
static bool resize(vm_access *access, size_t capacity) {
    vm_table *table = access->object;
    const vm_shape *shape = access->shape;
    if (table->chains && table->chains->used > capacity)
        rechain(access, table->chains);
    for (size_t i = 0; i < shape->field_count; i++) {
        vm_array *old = table->columns[i];
        if (old && old->length >= capacity && old->length <= 2 * capacity)
            continue;
        size_t size = table->chains ? table->chains->used * shape->fields[i].size : 0;
        vm_array *column =
            access_new_array(access, shape->storage[i], capacity, old ? old->items : NULL, size);
        if (!column)
            return false;
        lane_store(access->lane, (void **)&table->columns[i], column);
        if (!access_drop(access, old))
            return false;
    }
    vm_array *old = (vm_array *)table->chains;
    vm_chains *chains = (vm_chains *)access_new_array(access, shape->chains, capacity, NULL, 0);
    if (chains)
        rechain(access, chains);
    return chains && access_drop(access, old);
}

static size_t capacity_of(const vm_table *table) {
    size_t capacity = table->chains ? table->chains->capacity : 0;
    for (size_t i = 0; capacity && i < table->shape->field_count; i++)
        capacity = smaller(capacity, table->columns[i]->length);
    return capacity;
}

/* For `more` entries, in a table that has caught up. One that is mostly holes shrinks too. Closing
 * up holes takes time for every entry, so it must gain a quarter, or in a full arena a sixteenth.
 */
static bool make_room(vm_access *access, size_t more) {
    vm_table *table = access->object;
    size_t capacity = capacity_of(table), wanted = table->count + more;
    bool is_sparse =
        capacity && !access->refused && wanted + LEAST_CAPACITY < table->chains->capacity / 8;
    if (LIKELY(!is_sparse && (table->chains ? table->chains->used : 0) + more <= capacity))
        return true;
    if (wanted > MOST_CAPACITY)
        return access_fail(access, MPS_RES_LIMIT);
    if (is_sparse || wanted > capacity - capacity / (access->refused ? 16 : 4))
        return resize(access, larger(larger(wanted, 2 * (size_t)table->count), LEAST_CAPACITY));
    rechain(access, table->chains);
    return true;
}

/* There is room. `words` has a key, and a value if the table has those. */
static size_t append(vm_access *access, uint32_t hash, const uint64_t *words) {
    vm_table *table = access->object;
    size_t entry = table->chains->used++;
    for (size_t i = 0; i < access->shape->field_count; i++)
        access_store(access, &access->shape->fields[i], tables_slot(table, i, entry), words[i]);
    chain(table->chains, entry, hash);
    table->count++;
    return entry;
}

/* ---- Adding ---- */

bool tables_intern(vm_access *access, void *like, bool copies, size_t *entry) {
    const vm_shape *element = access->shape->element;
    vm_key key = {.row = like};
    if ((*entry = tables_find(access, &key)) != NO_ENTRY)
        return true;
    if (!make_room(access, 1))
        return false;
    if (copies) {
        void *copy = access_reserve(access, element->layout.rank, element->layout.size);
        if (!copy)
            return false;
        like = memcpy(copy, like, element->layout.size);
        *(const vm_shape **)like = element;
        lane_commit(access->lane, element->layout.rank);
    }
    *entry = append(access, key.hash, (uint64_t[2]){(uintptr_t)like});
    return true;
}

/* If a key's text and a value's part were both made anew in each attempt, the second might bring on
 * a pause every time. */
static bool make_words(vm_access *access, const vm_value *key, const vm_value *value,
                       uint64_t *words) {
    const vm_field *fields = access->shape->fields;
    if (access->kept)
        words[1] = (uintptr_t)access->kept->object;
    else if (!access_word(access, &fields[1], value, &words[1]))
        return false;
    if (key && is_text(fields) && !access->kept && words[1] != value->bits &&
        !access_keep(access, (void *)(uintptr_t)words[1]))
        return false;
    return !key || access_word(access, fields, key, &words[0]);
}

bool tables_put(vm_access *access, vm_key *key, const vm_value *value, bool replaces) {
    uint64_t words[2];
    while (access_lock(access, true)) {
        size_t entry = tables_find(access, key);
        if (entry == NO_ENTRY) {
            if (!make_room(access, 1) || !make_words(access, key->values, value, words))
                continue;
            append(access, key->hash, words);
        } else if (replaces) {
            if (!make_words(access, NULL, value, words))
                continue;
            access_store(access, &access->shape->fields[1], tables_slot(access->object, 1, entry),
                         words[1]);
        }
        return access_done(access);
    }
    return false;
}

/* Returns how many of the source's keys the table lacks, or lacked. Texts, cells and boxes never
 * change, so the two can share them. */
static size_t merge(vm_access *access, vm_table *source, bool is_trial) {
    const vm_field *fields = access->shape->fields;
    const vm_chains *chains = chains_of(source, access->lane->arena);
    size_t lacking = 0;
    for (size_t from = chains ? chains->first : 0; chains && from < chains->used; from++) {
        if (is_hole(chains, from))
            continue;
        vm_key key = {.row = row_of(source, from)};
        size_t entry = tables_find(access, &key);
        const uint64_t words[] = {word_read(key.row, fields[0].size),
                                  word_read(tables_slot(source, 1, from), fields[1].size)};
        lacking += entry == NO_ENTRY;
        if (!is_trial && entry == NO_ENTRY)
            append(access, key.hash, words);
        else if (!is_trial)
            access_store(access, &fields[1], tables_slot(access->object, 1, entry), words[1]);
    }
    return lacking;
}

bool tables_merge(vm_access *access, vm_table *source) {
    while (access_lock(access, true)) {
        size_t lacking = tables_count(access) ? merge(access, source, true) : source->count;
        if (!lacking || make_room(access, lacking)) {
            merge(access, source, false);
            return access_done(access);
        }
    }
    return false;
}
