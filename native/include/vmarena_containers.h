/* What generated headers need for lists, dicts and unique tables. All of it is private, and frozen
 * as vmarena_structs.h is. */
#ifndef VMARENA_CONTAINERS_H
#define VMARENA_CONTAINERS_H

#include "vmarena_structs.h"

VMARENA_BEGIN_

/* Any of the three. A list's last word is its fourth reference, unless its top bit is set. Then it
 * has the length from bit 2 up, and bit 0 says that the items are in the array at the first word.
 * Otherwise references start at the first word, and numbers at the second. */
typedef struct vmarena_container_s_ {
    const void *layout_;
    void *words_[3];
    size_t last_;
} vmarena_container_s_;

static inline mps_res_t vmarena_container_new_(void *self_o, mps_ap_t ap, const void *layout,
                                               bool is_list) {
    const vmarena_container_s_ image = {layout, {NULL, NULL, NULL}, (size_t)is_list << 63};
    return vmarena_copy_(self_o, ap, &image, sizeof image);
}

static inline size_t vmarena_list_state_(const void *list) {
    size_t last = (size_t)vmarena_load_((const size_t *)list + 4);
    return last >> 63 ? last << 1 >> 1 : 4 << 2;
}

static inline void *vmarena_items_(const void *list, bool are_numbers) {
    const size_t *first = (const size_t *)list + 1;
    return (void *)(vmarena_list_state_(list) & 1 ? (const size_t *)vmarena_load_(first) + 2
                                                  : first + are_numbers);
}

static inline vmarena_item_s_ vmarena_item_(const void *value, size_t size) {
    vmarena_item_s_ item = {0, NULL, 0};
    memcpy(&item.bits, value, size);
    return item;
}

static inline vmarena_item_s_ vmarena_text_item_(const char *bytes, size_t length) {
    const vmarena_item_s_ item = {0, bytes, length};
    return item;
}

static inline mps_res_t vmarena_change_(mps_arena_t arena, int operation, void *self,
                                        vmarena_item_s_ key, vmarena_item_s_ value) {
    return vmarena_api_()->container(arena, operation, self, &key, &value);
}

static inline void vmarena_give_(void *place, const vmarena_item_s_ *item, size_t size) {
    if (place)
        memcpy(place, &item->bits, size);
}

static inline mps_res_t vmarena_ask_(mps_arena_t arena, int operation, void *self,
                                     vmarena_item_s_ key, void *result_o, size_t size) {
    vmarena_item_s_ result = {0, NULL, 0};
    mps_res_t res = vmarena_api_()->container(arena, operation, self, &key, &result);
    if (res == MPS_RES_OK)
        vmarena_give_(result_o, &result, size);
    return res;
}

static inline size_t vmarena_count_(mps_arena_t arena, void *self) {
    size_t count = 0;
    vmarena_ask_(arena, VMARENA_COUNT_, self, vmarena_text_item_(NULL, 0), &count, sizeof count);
    return count;
}

static inline bool vmarena_next_(mps_arena_t arena, void *self, size_t *position, void *key_o,
                                 size_t key_size, void *value_o, size_t value_size) {
    vmarena_item_s_ key = {0, NULL, *position}, value = {0, NULL, 0};
    if (vmarena_api_()->container(arena, VMARENA_NEXT_, self, &key, &value) != MPS_RES_OK)
        return false;
    *position = key.length;
    vmarena_give_(key_o, &key, key_size);
    vmarena_give_(value_o, &value, value_size);
    return true;
}

VMARENA_END_
#endif
