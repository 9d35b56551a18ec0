"""A format written in Cython alone: pairs of a box and a link, in a pool that does not move."""

from vmarena cimport *

import_vmarena()


cdef mps_res_t scan(mps_ss_t ss, mps_addr_t base, mps_addr_t limit) noexcept nogil:
    return mps_scan_area(ss, base, limit, NULL)


cdef mps_addr_t skip(mps_addr_t pair) noexcept nogil:
    return <void **>pair + 2


def round_trip(owner, values):
    cdef mps_arena_t arena = vmarena_arena(owner)
    cdef mps_arg_s args[3]
    cdef mps_fmt_t format
    cdef mps_pool_t pool
    cdef mps_ap_t point
    cdef mps_addr_t memory, box
    cdef void **top = NULL
    args[0].key, args[0].fmt_scan = MPS_KEY_FMT_SCAN, scan
    args[1].key, args[1].fmt_skip = MPS_KEY_FMT_SKIP, skip
    args[2].key = MPS_KEY_ARGS_END
    vmarena_check(mps_fmt_create_k(&format, arena, args))
    args[0].key, args[0].format, args[1].key = MPS_KEY_FORMAT, format, MPS_KEY_ARGS_END
    vmarena_check(mps_pool_create_k(&pool, arena, mps_class_ams(), args))
    vmarena_check(mps_ap_create_k(&point, pool, mps_args_none))
    vmarena_check(vmarena_attach(arena))
    for value in values:
        box = vmarena_hold(arena, value)
        while True:
            vmarena_check(mps_reserve(&memory, point, 16))
            (<void **>memory)[0], (<void **>memory)[1] = box, top
            if mps_commit(point, memory, 16):
                break
        top = <void **>memory
    with nogil:
        vmarena_check(mps_arena_collect(arena))
    found = []
    while top:
        found.append(vmarena_held(arena, top[0]))
        top = <void **>top[1]
    return found[::-1]
