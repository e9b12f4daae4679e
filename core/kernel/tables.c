/* Reading tables: where rows of text end, the traits and hashes of strings, sorting and finding hashes, and
 * turning columns into rows. tables_fallback.py specifies each function. */
#include "kernel.h"

enum { OPENS = 1, CLOSES = 2, PADS = 4 }; /* the roles of bytes beside a quote */

/* `state` is whether quotes are open, on entry and on return; then whether any closed too soon; then the
 * count of `ends`. A byte that is no quote follows the text. */
EXPORT void la_follow_quotes(const uint8_t *text, int64_t size, const uint8_t *roles, int64_t *state,
                             int64_t *restrict ends) {
    bool inside = state[0], early = false;
    int64_t count = 0;
    for (int64_t at = 0; at < size;) {
        if (text[at] != '"') {
            if (text[at++] == '\n' && !inside) ends[count++] = at;
            continue;
        }
        int64_t start = at;
        while (text[at] == '"') at++;
        if ((at - start) % 2 == 0) continue;
        if (inside) {
            early |= at < size && !(roles[text[at]] & CLOSES);
            inside = false;
        } else {
            while (start > 0 && roles[text[start - 1]] & PADS) start--;
            inside = start == 0 || roles[text[start - 1]] & OPENS;
        }
    }
    state[0] = inside, state[1] = early, state[2] = count;
}

/* The first `count` bytes, at most 8, with the first lowest. */
INLINE uint64_t load_bytes(const uint8_t *p, int64_t count, const uint8_t *end) {
    uint64_t word = 0;
    if (end - p >= 8) memcpy(&word, p, 8);
    else memcpy(&word, p, count);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    return count == 8 ? word : word & (((uint64_t)1 << 8 * count) - 1);
}

EXPORT void la_hash_strings(const uint8_t *data, const int32_t *offsets, int64_t count, int64_t longest,
                            int64_t seed, int64_t *restrict hashes) {
    const uint64_t m = 0xc6a4a7935bd1e995;
    const uint8_t *end = data + offsets[count];
    for (int64_t i = 0; i < count; i++) {
        const uint8_t *p = data + offsets[i];
        int64_t left = smaller(offsets[i + 1] - offsets[i], longest);
        uint64_t hash = (uint64_t)seed ^ left * m;
        for (; left >= 8; p += 8, left -= 8) {
            uint64_t block = load_bytes(p, 8, end) * m;
            hash = (hash ^ (block ^ block >> 47) * m) * m;
        }
        if (left) hash = (hash ^ load_bytes(p, left, end)) * m;
        hash = (hash ^ hash >> 47) * m;
        hashes[i] = (hash ^ hash >> 47) & INT64_MAX;
    }
}

EXPORT void la_string_traits(const uint8_t *data, const int32_t *offsets, int64_t count,
                             const uint8_t *of_byte, uint8_t *restrict traits) {
    for (int64_t i = 0; i < count; i++) {
        const uint8_t *p = data + offsets[i], *end = data + offsets[i + 1];
        uint8_t found = 0;
        for (; end - p >= 4; p += 4) found |= of_byte[p[0]] | of_byte[p[1]] | of_byte[p[2]] | of_byte[p[3]];
        for (; p < end; p++) found |= of_byte[*p];
        traits[i] = found;
    }
}

/* Hashes are spread evenly, so dealing them into as many buckets as there are hashes all but sorts them, and
 * insertion does the rest. They lie from `low` to below low + count·2^shift. `starts` is count + 1 zeros. */
EXPORT void la_sort_keys(const int64_t *keys, int64_t count, int64_t low, int64_t shift,
                         int32_t *restrict starts, int64_t *restrict order, int64_t *restrict sorted) {
    for (int64_t i = 0; i < count; i++) starts[((keys[i] - low) >> shift) + 1]++;
    for (int64_t i = 1; i < count; i++) starts[i] += starts[i - 1];
    for (int64_t i = 0; i < count; i++) order[starts[(keys[i] - low) >> shift]++] = i;
    for (int64_t i = 0; i < count; i++) sorted[i] = keys[order[i]];
    for (int64_t i = 1; i < count; i++) {
        const int64_t key = sorted[i], position = order[i];
        int64_t at = i;
        for (; at > 0 && sorted[at - 1] > key; at--) sorted[at] = sorted[at - 1], order[at] = order[at - 1];
        sorted[at] = key, order[at] = position;
    }
}

/* Keys are hashes already, so their low bits serve as places in a table with linear probing. The table has a
 * power of two of places, more than there are keys. Each holds a key's position, or −1. */

enum { AHEAD = 16 }; /* keys, for which the table is asked early so that cache misses overlap */

INLINE int64_t place_of(int64_t key, const int64_t *known, const int32_t *table, int64_t mask) {
    int64_t place = key & mask;
    while (table[place] >= 0 && known[table[place]] != key) place = (place + 1) & mask;
    return place;
}

EXPORT void la_index_keys(const int64_t *known, int64_t count, int32_t *table, int64_t size) {
    for (int64_t i = count - 1; i >= 0; i--) {
        if (i >= AHEAD) __builtin_prefetch(table + (known[i - AHEAD] & (size - 1)));
        table[place_of(known[i], known, table, size - 1)] = (int32_t)i;
    }
}

EXPORT void la_find_keys(const int64_t *known, const int32_t *table, int64_t size, const int64_t *keys,
                         int64_t count, int32_t *restrict found) {
    for (int64_t i = 0; i < count; i++) {
        if (i + 2 * AHEAD < count) {
            __builtin_prefetch(table + (keys[i + 2 * AHEAD] & (size - 1)));
            int32_t likely = table[keys[i + AHEAD] & (size - 1)];
            __builtin_prefetch(known + (likely < 0 ? 0 : likely));
        }
        found[i] = table[place_of(keys[i], known, table, size - 1)];
    }
}

/* Rows are made a tile at a time: each slot fills one line of it, and the rows are read off across the lines.
 */

enum { TILE = 32 }; /* rows; tables.py has this too */

typedef struct {
    int64_t first;      /* feature */
    int64_t levels;     /* the address of int32_t to add to it, or 0 */
    int64_t values;     /* their address, or 0 if each is 1 where the level is not negative */
    int64_t value_size; /* of bool, float or double */
} Slot;

typedef struct {
    int32_t features[TILE];
    double values[TILE];
} Line;

INLINE void fill(const Slot *slot, int64_t start, int64_t rows, Line *restrict line) {
    const int32_t first = (int32_t)slot->first, *levels = (const int32_t *)(intptr_t)slot->levels;
    const void *values = (const void *)(intptr_t)slot->values;
    if (levels)
        for (int64_t i = 0; i < rows; i++) line->features[i] = first + levels[start + i];
    else
        for (int64_t i = 0; i < rows; i++) line->features[i] = first;
    if (!values)
        for (int64_t i = 0; i < rows; i++) line->values[i] = levels[start + i] >= 0;
    else if (slot->value_size == sizeof(double))
        for (int64_t i = 0; i < rows; i++) line->values[i] = ((const double *)values)[start + i];
    else if (slot->value_size == sizeof(float))
        for (int64_t i = 0; i < rows; i++) line->values[i] = ((const float *)values)[start + i];
    else
        for (int64_t i = 0; i < rows; i++) line->values[i] = ((const uint8_t *)values)[start + i];
    if (levels)
        __builtin_prefetch(levels + start + rows), __builtin_prefetch(levels + start + rows + TILE / 2);
}

INLINE void put_in_order(int32_t *restrict low, int32_t *restrict high) {
#pragma omp simd
    for (int i = 0; i < TILE; i++) {
        int32_t a = low[i], b = high[i];
        low[i] = a < b ? a : b, high[i] = a < b ? b : a;
    }
}

/* Sorts each row's hashed features, and leaves the count of any that repeats with the last of them. Batcher's
 * merge exchange (Knuth's algorithm 5.2.2M) compares the same lines whatever they hold, so it sorts all rows
 * at once with no branch. */
INLINE void merge_hashed(Line *lines, int64_t count, int32_t first) {
    int64_t top = 1;
    while (2 * top < count) top *= 2;
    for (int64_t p = top; p > 0; p /= 2)
        for (int64_t q = top, r = 0, d = p; d > 0; d = q - p, q /= 2, r = p)
            for (int64_t k = 0; k + d < count; k++)
                if ((k & p) == r) put_in_order(lines[k].features, lines[k + d].features);
    for (int64_t k = 0; k < count; k++)
        for (int i = 0; i < TILE; i++) lines[k].values[i] = lines[k].features[i] >= first;
    for (int64_t k = 1; k < count; k++)
#pragma omp simd
        for (int i = 0; i < TILE; i++) {
            double moved = lines[k].features[i] == lines[k - 1].features[i] ? lines[k - 1].values[i] : 0;
            lines[k].values[i] += moved, lines[k - 1].values[i] -= moved;
        }
}

/* Every entry is written, and those that are 0 are overwritten: a branch would be a coin toss. */
INLINE int64_t read_off(const Line *lines, int64_t count, int64_t i, int64_t entry, bool wide,
                        int32_t *restrict indices, void *restrict values) {
    for (int64_t k = 0; k < count; k++) {
        const double value = lines[k].values[i];
        uint64_t bits;
        memcpy(&bits, &lines[k].values[i], sizeof bits);
        indices[entry] = lines[k].features[i];
        if (wide) ((double *)values)[entry] = value;
        else ((float *)values)[entry] = (float)value;
        entry += bits << 1 != 0;
    }
    return entry;
}

INLINE void assemble(const Slot *slots, int64_t count, int64_t hashed, int64_t rows, Line *lines, bool wide,
                     int64_t *indptr, int32_t *indices, void *values) {
    indptr[0] = 0;
    for (int64_t start = 0; start < rows; start += TILE) {
        const int64_t size = smaller(TILE, rows - start);
        for (int64_t k = 0; k < count; k++)
            if (size == TILE) fill(slots + k, start, TILE, lines + k);
            else fill(slots + k, start, size, lines + k);
        if (hashed) merge_hashed(lines + count - hashed, hashed, (int32_t)slots[count - 1].first);
        for (int64_t i = 0, *end = indptr + start; i < size; i++, end++)
            end[1] = wide ? read_off(lines, count, i, *end, true, indices, values)
                          : read_off(lines, count, i, *end, false, indices, values);
    }
}
DISPATCH(assemble,
         (const Slot *slots, int64_t count, int64_t hashed, int64_t rows, Line *lines, bool wide,
          int64_t *indptr, int32_t *indices, void *values),
         (slots, count, hashed, rows, lines, wide, indptr, indices, values));

/* The last `hashed` slots share their features. `lines` is room for one a slot, and the outputs have room for
 * an entry in every slot of every row. */
EXPORT void la_assemble_rows(const Slot *slots, int64_t count, int64_t hashed, int64_t rows, Line *lines,
                             int64_t value_size, int64_t *indptr, int32_t *indices, void *values) {
    CALL(assemble)(slots, count, hashed, rows, lines, value_size == sizeof(double), indptr, indices, values);
}
