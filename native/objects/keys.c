#include "objects/keys.h"

/* ---- SipHash-1-3, over whole words. Without the secret, keys cannot be chosen to collide. ---- */

typedef struct hasher {
    uint64_t a, b, c, d;
} hasher;

static inline uint64_t rotated(uint64_t word, int bits) {
    return word << bits | word >> (64 - bits);
}

static inline void mix(hasher *h) {
    h->a += h->b;
    h->c += h->d;
    h->b = rotated(h->b, 13) ^ h->a;
    h->d = rotated(h->d, 16) ^ h->c;
    h->a = rotated(h->a, 32) + h->d;
    h->c += h->b;
    h->b = rotated(h->b, 17) ^ h->c;
    h->d = rotated(h->d, 21) ^ h->a;
    h->c = rotated(h->c, 32);
}

static inline void absorb(hasher *h, uint64_t word) {
    h->d ^= word;
    mix(h);
    h->a ^= word;
}

static inline void absorb_text(hasher *h, const char *text, size_t length) {
    uint64_t word;
    for (; length >= sizeof word; text += sizeof word, length -= sizeof word) {
        memcpy(&word, text, sizeof word);
        absorb(h, word);
    }
    for (word = 0; length--;)
        word = word << 8 | (unsigned char)text[length];
    absorb(h, word);
}

/* ---- Fields ---- */

/* One form for all that are equal. `word` is a text's length, or all ones for None. */
typedef struct canonical {
    uint64_t word;
    const char *text;
} canonical;

/* Both zeros are one key, and so are all NaNs. */
static inline canonical canonical_of(const vm_field *field, uint64_t bits, const char *text,
                                     size_t length) {
    if (is_text(field))
        return (canonical){text                 ? length
                           : field->is_optional ? UINT64_MAX
                                                : 0,
                           length ? text : NULL};
    bits <<= 64 - 8 * field->size;
    if (field->kind == VMK_FLOAT) {
        uint64_t infinity = UINT64_MAX << (field->size == 8 ? 53 : 56);
        bits = !(bits << 1) ? 0 : bits << 1 > infinity ? UINT64_MAX : bits;
    }
    return (canonical){bits, NULL};
}

static inline canonical stored(const vm_field *field, const char *row) {
    uint64_t bits = word_read(row + field->offset, field->size);
    const vm_array *text = is_text(field) ? (const vm_array *)(uintptr_t)bits : NULL;
    return canonical_of(field, bits, text ? text->items : NULL, text ? text->length : 0);
}

static inline canonical given(const vm_field *fields, const vm_key *key, size_t i) {
    if (key->row)
        return stored(&fields[i], key->row);
    const vm_value *value = &key->values[i];
    bool has_text = is_text(&fields[i]) && value->text;
    return canonical_of(&fields[i], value->bits, has_text ? value->text : NULL,
                        has_text ? value->length : 0);
}

static inline const vm_field *fields_of(const vm_shape *table, size_t *count) {
    *count = table->element ? table->element->field_count : 1;
    return table->element ? table->element->fields : table->fields;
}

/* What a row refers to may move between attempts, so only the hash of values is kept. */
uint32_t key_hash(const vm_shape *table, vm_key *key) {
    if (key->hash && !key->row)
        return key->hash;
    const uint64_t *secret = table->secret;
    hasher h = {secret[0] ^ 0x736F6D6570736575u, secret[1] ^ 0x646F72616E646F6Du,
                secret[0] ^ 0x6C7967656E657261u, secret[1] ^ 0x7465646279746573u};
    size_t count;
    const vm_field *fields = fields_of(table, &count);
    for (size_t i = 0; i < count; i++) {
        canonical part = given(fields, key, i);
        absorb(&h, part.word);
        if (part.text)
            absorb_text(&h, part.text, part.word);
    }
    h.c ^= 0xFF;
    for (int i = 0; i < 3; i++)
        mix(&h);
    return key->hash = (uint32_t)(h.a ^ h.b ^ h.c ^ h.d);
}

bool key_matches(const vm_shape *table, const vm_key *key, const char *row) {
    size_t count;
    const vm_field *fields = fields_of(table, &count);
    for (size_t i = 0; i < count; i++) {
        canonical wanted = given(fields, key, i), found = stored(&fields[i], row);
        if (wanted.word != found.word ||
            (wanted.text && memcmp(wanted.text, found.text, wanted.word)))
            return false;
    }
    return true;
}
