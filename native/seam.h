/* Everything that both C and Python use. vmarena/kernel/ mirrors it and a test compares the two.
 *
 * Python owns every record declared here and links it into an arena. Each vmk_ function takes the
 * arena's lock for its own length only, and none calls Python.
 */
#pragma once

#define VMARENA_REPORTS_WRITES 1
#include "mps.h"
#include "os/os.h"

#ifdef _WIN32
#define VMK_API __declspec(dllexport)
#else
#define VMK_API __attribute__((visibility("default")))
#endif

enum {
    VMK_BLOCK_SIZE = 32768,
    VMK_DESCRIPTOR_SIZE = 128, /* per block */
    VMK_BITMAPS_SIZE = 1024,   /* per block */
    VMK_GAPS = 64,             /* per allocation point */
    VMK_ROVERS = 32,
    VMK_RETIRED = 32, /* empty blocks that a debugging pool keeps */
    VMK_EVENTS = 256,
    VMK_PAUSE_BUCKETS = 256,
    VMK_SPACE_SIGNATURE = 0x5BACE0,
    VMK_POINT_SIGNATURE = 0xA110C8,
    VMK_GUARD_SIGNATURE = 0x6A2DED,
    VMK_ROOT_SIGNATURE = 0x2007ED
};

/* Who has a block. Python makes a spare one uncommitted, and the kernel makes all other moves. */
enum { VMK_UNCOMMITTED, VMK_SPARE, VMK_BUDGET, VMK_IN_USE };
/* Only vmk_open is given ON_TRUST. It means CARDS until vmk_distrust, and then NONE. */
enum { VMK_TRACKER_NONE, VMK_TRACKER_CARDS, VMK_TRACKER_SYSTEM, VMK_TRACKER_ON_TRUST };
enum { VMK_AMBIGUOUS, VMK_EXACT, VMK_WEAK, VMK_LEAF };
enum { /* a space's flags */
       VMK_MOVES = 1,
       VMK_MANUAL = 2,
       VMK_STRUCTS = 4,
       VMK_LOOSE = 8,         /* there may be gaps between the objects of one buffer */
       VMK_NO_INTERIOR = 16,  /* an ambiguous reference to the middle of an object does not count */
       VMK_POINTS_ONLY = 32,  /* mps_alloc is not for it */
       VMK_FRAMED = 64,       /* each of its points has a stack of objects: see frames.h */
       VMK_HIGH_BLOCKS = 128, /* it takes the highest free blocks, */
       VMK_HIGH_END = 256,    /* the top of a gap, */
       VMK_LAST_FIT = 512     /* and the last gap in a block */
};
enum { VMK_FENCEPOSTS = 1, VMK_FREE_SPACE = 2 };            /* checks */
enum { VMK_WALK_FORMATTED, VMK_WALK_APPLY, VMK_WALK_SCAN }; /* what a walk calls */
enum { VMK_ROOT_FUNCTION, VMK_ROOT_FORMAT, VMK_ROOT_AREA, VMK_ROOT_THREAD };
enum { VMK_SPACES, VMK_POINTS, VMK_ROOTS, VMK_THREADS, VMK_PEERS };
enum { VMK_LISTS = VMK_PEERS + (VMK_WEAK + 1) * (VMK_ROOT_THREAD + 1) }; /* by rank and kind */
enum { VMK_UNCLAMPED, VMK_CLAMPED, VMK_PARKED };

/* Why the kernel turns to Python. */
enum { VMK_NEEDS_NOTHING, VMK_NEEDS_BUDGET, VMK_NEEDS_PAUSE, VMK_NEEDS_REVIEW };

/* What vmk_collect does. */
enum {
    VMK_DO_PAUSE,  /* the minor or slice that allocation has earned */
    VMK_DO_STEP,   /* the same, within `amount` nanoseconds */
    VMK_DO_START,  /* start a major, in place of any that is running; `amount` if it is due */
    VMK_DO_FINISH, /* run the major to its end, moving nothing */
    VMK_DO_FULL,   /* a minor and a whole new major; with `amount`, confirm the inquiry's verdict */
    VMK_DO_SURVEY, /* answer the inquiry at `amount`, freeing nothing */
    VMK_DO_COMPACT,   /* after a full collection: empty blocks with at most `amount` bytes live */
    VMK_DO_TRANSFORM, /* apply the transform at `amount`, moving and freeing nothing */
    VMK_UNLESS_CLAMPED = 8 /* added to any of those, as a worker may clamp at any moment */
};
enum { VMK_EVENT_MINOR, VMK_EVENT_SLICE, VMK_EVENT_MAJOR, VMK_EVENT_FULL, VMK_EVENT_COMPACT };

/* A notice for Python says that an object is finalizable, or that it is gone. */
enum { VMK_NOTICE_FINAL = 3, VMK_NOTICE_DEATH };

typedef struct mps_arena_s vm_arena;

typedef struct vm_link {
    struct vm_link *next, *previous;
} vm_link;

typedef struct vm_branch {
    struct vm_branch *sides[2];
} vm_branch;

/* The part of a plan that depends on how much is live. */
typedef struct vm_rung {
    size_t live; /* the most that it is meant for */
    size_t nursery_min, nursery_max, headroom, patience, pace;
    size_t step; /* budget to draw at a time */
} vm_rung;

/* Python's policy, as numbers. Sizes are in bytes and times in nanoseconds. */
typedef struct vm_plan {
    size_t nursery_min, nursery_max;
    size_t pause_time;
    size_t headroom; /* start a major when the old space has grown this much since the last */
    size_t patience; /* or after this many times as long as the last major took; 0 is never */
    size_t pace;     /* sixteenths of a byte to mark per byte allocated; 0 is one pause */
    size_t live_low, live_high; /* ask for a review if a major finds less or more than these */
    size_t markers;             /* threads that may mark at once: 1 or 2 */
    size_t reserve;             /* budget kept back to copy into */
    size_t most_waste;          /* by wide objects, before they are packed */
    size_t at_limit;            /* no more budget is to be had */
    size_t scavenge;            /* pools that move may allocate in gaps, and all pack */
    size_t has_scanners;        /* written in Python, which must therefore make every pause */
    size_t is_inspected;        /* Python is walking the heap, so nothing may flip */
    size_t tracing;             /* ask for a review before the ring of events overflows */
    size_t stress; /* fill what is freed with junk, and keep to the nursery's size exactly */
    /* For workers, which cannot ask: see credit.c. */
    const vm_rung *rungs; /* in rising order */
    size_t rung_count;
    size_t most_occupied; /* after a full collection, or else the arena is exhausted */
    size_t sparse;        /* bytes live in a block that is worth emptying */
} vm_plan;

typedef struct vm_figures {
    size_t state;
    size_t committed, commit_limit; /* as Python last settled them, plus the gifts since */
    size_t gifts;                   /* how often vmk_give has committed something */
    size_t flips, minors, majors;
    size_t allocated;                  /* in all, by allocation points */
    size_t copied;                     /* in all */
    size_t young, old, manual, budget; /* whole blocks */
    size_t live;                       /* found by the latest major */
    size_t kept;        /* the old space just after the latest major or compaction, */
    size_t occupied;    /* and how much of that was not in gaps worth filling */
    size_t promoted;    /* into the old space since then */
    size_t major_ended; /* when the latest major ended */
    size_t major_time;  /* what the latest major took */
    size_t marking;     /* a major is running */
    size_t notices;     /* waiting for Python */
    size_t untracked;   /* the latest pause lacked the system's tracker, or trust has ended */
    size_t made_in_c;   /* area roots, which keep the arena as anything else that C makes does */
    size_t unpinned;    /* handles that have been freed, in all */
    size_t scan_result; /* the latest failure of a client's scanner in vmk_collect */
    size_t pauses, pause_total, pause_longest;
} vm_figures;

typedef struct vm_event {
    size_t kind, start, duration, condemned, survived, in_use, live;
} vm_event;

typedef struct vm_history {
    vm_event events[VMK_EVENTS]; /* pause n is at n % VMK_EVENTS */
    /* Pauses by length: bucket 8e + m holds those from (8 + m) << e up to (9 + m) << e, in 8 ns. */
    uint32_t buckets[VMK_PAUSE_BUCKETS];
} vm_history;

typedef struct vm_chunk {
    char *base;
    size_t capacity; /* bytes of blocks */
    size_t size;     /* how many of those have descriptors; only vmk_give raises it */
    struct vm_block *blocks;
    uint64_t *bitmaps;
    uint8_t *owners, *tracking; /* a byte per block */
    size_t page;                /* the unit in which its tables are committed */
    size_t is_virtual, is_executable;
    /* The kernel's own. */
    size_t fence_low, fence_high; /* blocks that Python is decommitting, which no gift may have */
    struct vm_chunk *next;
    size_t first_free;
    uint64_t session; /* in which it is registered with the tracker */
} vm_chunk;

/* Finds a chunk. The slots are rows of mask + 1, and the last is all null. A chunk is in column
 * (address >> shift) & mask of the first row that had room. Python keeps every index that it has
 * published, as readers take no lock. */
typedef struct vm_index {
    size_t shift, mask;
    vm_chunk **slots;
    size_t chunk_count;
} vm_index;

/* The gap that a collection is copying to. [scanned, next) is yet to be scanned. */
typedef struct vm_cursor {
    char *base, *scanned, *next, *limit;
    struct vm_block *block;
    uint64_t *starts;
    struct mps_pool_s *following; /* among the spaces that this minor has copied to */
} vm_cursor;

typedef struct vm_pattern {
    const char *bytes;
    size_t size; /* 0 for none */
} vm_pattern;

/* What a debugging pool keeps around its objects and between them: see patterns.h. */
typedef struct vm_patterns {
    vm_pattern fence, free;
    size_t lead; /* bytes before an object */
    /* The kernel's own. */
    size_t damage; /* the first check that failed, */
    const void *where;
    size_t retirements;
    struct vm_block *retired[VMK_RETIRED];
} vm_patterns;

/* The objects of one pool that have one rank. A pool's first space is its mps_pool_t. */
typedef struct mps_pool_s {
    vm_link link;
    size_t signature;
    vm_arena *arena;
    struct mps_pool_s *pool;
    size_t flags, rank, alignment, header;
    size_t unit;   /* the only size that a manual pool hands out, or 0 */
    size_t fences; /* bytes that each object has around it, of which `header` has those before */
    vm_patterns *patterns;
    mps_fmt_t format;
    mps_fmt_scan_t scan;
    mps_fmt_skip_t skip;
    mps_fmt_fwd_t forward;
    mps_fmt_isfwd_t is_forwarded;
    /* The kernel's own. */
    vm_link roomy;                         /* blocks with room in them, */
    size_t listed;                         /* and how many */
    size_t rovers[VMK_ROVERS], has_lapped; /* the search for stretches: see packing.c */
    vm_cursor copy;
} vm_space;

/* Offsets in a block. Objects lie end to end in [base, filled). */
typedef struct vm_gap {
    uint16_t base, filled, limit;
} vm_gap;

/* Room for packed objects in [next, limit). The blocks in [first, stop) are held for it. */
typedef struct vm_stretch {
    char *next, *limit;
    struct vm_block *first, *stop;
    size_t position; /* of the first */
} vm_stretch;

/* What a client has in place of a point whose every use is to be checked: see guards.h. */
typedef struct vm_guard {
    mps_ap_s shared;
    char *reserved; /* and not yet committed */
    size_t size;
    size_t signature; /* where a point has its own */
} vm_guard;

typedef struct vm_point {
    mps_ap_s shared;
    vm_link link;
    size_t signature;
    vm_space *space;
    size_t is_for_tables; /* what it allocates does not bring on a pause, within reason */
    vm_guard guard;
    /* The kernel's own. The buffer ends at `end`; objects below `recorded` are known. */
    vm_link filling;
    struct vm_block *block;
    char *recorded, *end;
    size_t trapped, is_for_handles;
    size_t pause_delay; /* what others may allocate before a pause, once its commits have failed */
    /* A reservation that may cross the edge of a block has a buffer to itself, cut from the
     * stretch. Afterwards the point goes back to its unfinished young block. A flip ends both. */
    size_t in_stretch;
    vm_stretch stretch;
    struct vm_block *unfinished;
    struct vm_segment *segment; /* the top of its stack, in a pool with frames */
    /* A buffer in an old block is a series of gaps, which its owner goes through with no lock.
     * Those before the one that `init` is in have been filled. */
    size_t gap, gap_count;
    vm_gap gaps[VMK_GAPS];
} vm_point;

typedef struct mps_thr_s {
    vm_link link;
    os_thread *os;
} vm_thread;

typedef struct mps_root_s {
    vm_link link;
    size_t kind, rank;
    mps_fun_t scan;
    void *base, *limit; /* a thread root has only `limit`, its cold end */
    void *closure;
    size_t size;
    mps_scan_tag_s tag;
    vm_thread *thread;
    size_t has_own_scanner; /* of a thread root: the client's, which may know of other stacks */
    /* The kernel's own. */
    size_t signature; /* if the kernel made it */
    vm_arena *arena;
    vm_branch branch; /* in the tree of roots that have extents, or in that of attached threads */
    vm_link peers;    /* among the roots that a pause scans with it */
} vm_root;

/* One handle's hold on its object. It is part of the handle. */
typedef struct vm_pin {
    vm_link link; /* null once the object is gone */
    void *object;
    struct vm_lane *lane; /* null if there never was an object */
    struct vm_node *node; /* in an inquiry */
} vm_pin;

/* The first word of a Struct or an array points at its layout. An array's second is its length. */
typedef struct vm_layout {
    size_t size;      /* without any items */
    size_t item_size; /* 0 for a Struct */
    size_t rank;
    size_t reference_count;
    const size_t *reference_offsets;
} vm_layout;

typedef struct vm_object {
    void *reference;
    size_t size;
    vm_space *space;
} vm_object;

typedef struct vm_tally {
    const void *layout;
    vm_space *pool;
    size_t objects, bytes;
} vm_tally;

/* A block that has objects, or a part of a point's stack. */
typedef struct vm_region {
    char *base, *limit;
    vm_space *space;
} vm_region;

/* A client's walk: of one pool, or with none of all that have a format. */
typedef struct vm_walk {
    const vm_region *regions;
    size_t count;
    vm_space *pool;
    size_t kind;
    mps_fun_t step;
    void *closure;
    size_t size;
    size_t result, is_done;
} vm_walk;

typedef struct vm_edge {
    void *holder; /* a root or an object */
    void *target;
} vm_edge;

typedef struct vm_transform {
    const vm_edge *pairs; /* each from an old object to its replacement, in order of the first */
    size_t count;
    size_t is_applied;
} vm_transform;

/* An object that the roots do not reach, once the pins of some suspect handles are set aside. */
typedef struct vm_node {
    void *object;
    struct vm_node **token; /* of its watch, if it is a box: it points back here */
    void *mirror;           /* what stands for it in Python's heap */
    uint32_t first_edge, edge_count;
    uint32_t references; /* from pins, and from nodes that matter */
    bool matters;        /* it leads to a watched object */
    bool is_kept;        /* the survey is out of date about it, so it counts as alive */
    bool is_doomed;      /* Python's collector has found it to be garbage */
} vm_node;

/* The graph of those objects. Python supplies zeroed room for `capacity` nodes, a power of two, for
 * as many edges, and for a table of twice that which finds a node by its address. */
typedef struct vm_inquiry {
    size_t capacity;
    vm_node *nodes;
    uint32_t *edges, *table;
    size_t node_count, edge_count;
    size_t fits;
    size_t is_confirmed; /* nothing but doomed handles reaches the doomed nodes */
    size_t stage;        /* which only Python changes, and so never while it collects */
} vm_inquiry;

/* While Python is judging, a mirror that dies brings itself back to life. */
enum { VMK_SURVEYING, VMK_JUDGING, VMK_FREEING };

enum { VMK_SOUND, VMK_DANGLING, VMK_FORWARDED, VMK_MISSHAPEN, VMK_OVERLAPPING, VMK_UNSCANNABLE };

typedef struct vm_verdict {
    size_t objects, bytes; /* reachable */
    size_t fault;
    vm_edge where;
} vm_verdict;

/* ---- The process ---- */
VMK_API const char *vmk_version(void);
VMK_API void vmk_start(void);
VMK_API size_t vmk_now(void);
VMK_API const char *vmk_probe_tracker(char *why, size_t capacity);

/* ---- Arenas and their budget ---- */
VMK_API size_t vmk_arena_size(size_t lanes);
VMK_API size_t vmk_workspace_size(void);
VMK_API void vmk_open(vm_arena *arena, void *workspace, size_t lanes, size_t tracker,
                      size_t page_size);
VMK_API void vmk_close(vm_arena *arena);
VMK_API void vmk_add_chunk(vm_arena *arena, vm_chunk *chunk, const vm_index *index);
VMK_API size_t vmk_give(vm_arena *arena, vm_chunk *chunk, size_t first, size_t count);
VMK_API void vmk_fence(vm_arena *arena, vm_chunk *chunk, size_t low, size_t high);
VMK_API size_t vmk_settle(vm_arena *arena, size_t gifts, size_t committed, size_t limit);
VMK_API void vmk_take_back(vm_arena *arena, size_t keep, size_t grain);
VMK_API size_t vmk_has_room(vm_arena *arena, vm_space *space, size_t size);
VMK_API void vmk_set_plan(vm_arena *arena, const vm_plan *plan);
VMK_API void vmk_set_state(vm_arena *arena, size_t state);
VMK_API void vmk_distrust(vm_arena *arena);
VMK_API void vmk_postpone(vm_arena *arena, size_t size);
VMK_API void vmk_read(vm_arena *arena, vm_figures *figures, vm_history *history);

/* ---- Records ---- */
VMK_API void vmk_link(vm_arena *arena, size_t list, vm_link *link);
VMK_API void vmk_unlink(vm_arena *arena, size_t list, vm_link *link);
VMK_API size_t vmk_charge(vm_arena *arena, size_t size);
VMK_API void vmk_refund(vm_arena *arena, size_t size);
VMK_API size_t vmk_link_root(vm_arena *arena, vm_root *root, vm_root *obstacle);
VMK_API size_t vmk_list_roots(vm_arena *arena, vm_root *copies, size_t capacity);
VMK_API os_thread *vmk_thread_retain(void);
VMK_API void vmk_thread_release(os_thread *thread);

/* ---- Collecting. A null context stands for the caller's own. ---- */
VMK_API void vmk_collect(vm_arena *arena, size_t action, size_t amount, const os_context *context);
VMK_API void vmk_keep_dropped(vm_arena *arena, size_t keeps);
VMK_API void vmk_occupancy(vm_arena *arena, size_t *blocks_by_sixteenths);

/* ---- Allocating in a client's pools ---- */
VMK_API size_t vmk_reserve(vm_point *point, size_t size);
VMK_API size_t vmk_commit(vm_point *point);
VMK_API size_t vmk_alloc(void **result, vm_space *space, size_t size);
VMK_API const char *vmk_free(vm_space *space, void *address, size_t size);
VMK_API const char *vmk_check_patterns(vm_space *space, size_t checks, void *text, size_t capacity);
VMK_API mps_res_t vmk_scan_frames(mps_ss_t ss, void *point, size_t unused);

/* ---- Looking inside ---- */
VMK_API void *vmk_object_around(vm_arena *arena, void *address);
VMK_API size_t vmk_list_pins(vm_arena *arena, vm_edge *pins, size_t capacity);
VMK_API vm_space *vmk_space_at(vm_arena *arena, void *base, void *limit);
VMK_API void vmk_space_size(vm_space *space, size_t *total, size_t *used);
VMK_API size_t vmk_list_regions(vm_arena *arena, vm_region *regions, size_t capacity);
VMK_API size_t vmk_list_objects(vm_arena *arena, void *base, vm_object *objects);
VMK_API size_t vmk_tally(vm_arena *arena, void *base, vm_tally *tallies);
VMK_API size_t vmk_list_edges(vm_arena *arena, void *holder, vm_edge *edges, size_t capacity,
                              const os_context *context);
VMK_API void vmk_walk(vm_arena *arena, vm_walk *walk);
VMK_API size_t vmk_verify(vm_arena *arena, void *scratch, size_t size, vm_verdict *verdict,
                          const os_context *context);
