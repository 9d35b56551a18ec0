/* Rings whose links lie in the records that they hold. */
#pragma once

#include "seam.h"

#define CONTAINER(pointer, type, member) ((type *)((char *)(pointer) - offsetof(type, member)))

/* The body may not unlink. */
#define FOR_EACH(type, item, list)                                                \
    for (type *item = CONTAINER((list)->next, type, link); &item->link != (list); \
         item = CONTAINER(item->link.next, type, link))

/* The body may unlink, move or free its own item, whose `member` is the link. */
#define FOR_EACH_TO_UNLINK(type, item, member, list)                                      \
    for (type *item = CONTAINER((list)->next, type, member), *following;                  \
         following = CONTAINER(item->member.next, type, member), &item->member != (list); \
         item = following)

static inline void list_init(vm_link *list) {
    list->next = list->previous = list;
}

static inline bool list_is_empty(const vm_link *list) {
    return list->next == list;
}

static inline void list_append(vm_link *list, vm_link *link) {
    link->next = list;
    link->previous = list->previous;
    list->previous->next = link;
    list->previous = link;
}

static inline void list_remove(vm_link *link) {
    link->previous->next = link->next;
    link->next->previous = link->previous;
    link->next = link->previous = NULL;
}

static inline void list_move(vm_link *to, vm_link *link) {
    list_remove(link);
    list_append(to, link);
}

/* Move all of `from` to the end of `to`. */
static inline void list_splice(vm_link *to, vm_link *from) {
    if (list_is_empty(from))
        return;
    from->next->previous = to->previous;
    to->previous->next = from->next;
    from->previous->next = to;
    to->previous = from->previous;
    list_init(from);
}
