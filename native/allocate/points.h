/* Allocation points: their buffers, and trapping them at a flip. */
#pragma once

#include "heap/arena.h"
#include "list.h"

/* The body may not trap or release the point. */
#define FOR_EACH_FILLING(point, arena)                                          \
    for (vm_point *point = CONTAINER((arena)->filling.next, vm_point, filling); \
         &point->filling != &(arena)->filling;                                  \
         point = CONTAINER(point->filling.next, vm_point, filling))

void point_record(vm_point *point);
bool points_record_through(vm_arena *arena, vm_block *block, char *base);
bool point_hop(vm_point *point, size_t size);
void leave_buffer(vm_point *point);
void point_release(vm_point *point);
bool take_back_stretches(vm_arena *arena);
void point_trap(vm_point *point);
void point_fail_commit(vm_point *point);
bool is_born_young(const vm_space *space);
bool has_blocks(vm_arena *arena, size_t size);
bool points_have_room(vm_arena *arena, vm_space *space, size_t size);
bool take_buffer(vm_point *point, size_t size);
void point_note_unfinished(vm_point *point);
char *room_end(const vm_point *point);
void points_record(vm_arena *arena);
