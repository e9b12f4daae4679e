/* Renumbering the columns of a sparse matrix: dropping the unused ones, or all but a chosen few. */
#include "kernel.h"

INLINE void take(Types types, const Matrix *a, const int32_t *renumbered, bool wide_out,
                 int64_t *restrict indptr, void *restrict indices, void *restrict values) {
    enum { RUN = 1024 };
    const int64_t size = value_size(types), entries = a->indptr[a->rows];
    int64_t kept = 0, kept_before[RUN + 1];
    /* A branch for each entry, or for each row's end, would be a coin toss. So every entry is written and the
     * unwanted ones overwritten, in runs that ignore the rows; their offsets are looked up afterwards. */
    for (int64_t first = 0, i = 0; i <= a->rows; first += RUN) {
        const int64_t last = smaller(first + RUN, entries), ahead = lookahead(a, last);
        for (int64_t p = first; p < last; p++) {
            prefetch_columns(types, a, p + ahead, 1, renumbered, sizeof *renumbered);
            int32_t column = renumbered[index_at(types, a, p)];
            store_index(wide_out, indices, kept, column);
            memcpy((char *)values + kept * size, (const char *)a->values + p * size, size);
            kept_before[p - first] = kept;
            kept += column >= 0;
        }
        kept_before[last - first] = kept;
        for (; i <= a->rows && a->indptr[i] <= last; i++) indptr[i] = kept_before[a->indptr[i] - first];
    }
}

/* Keeps the columns whose new number is not negative. The outputs have room for every entry. */
EXPORT void la_take_columns(const Matrix *matrix, const int32_t *renumbered, bool wide_out, int64_t *indptr,
                            void *indices, void *values) {
    const Matrix a = *matrix;
    if (wide_out) WITH_TYPES(&a, take, renumbered, true, indptr, indices, values);
    else WITH_TYPES(&a, take, renumbered, false, indptr, indices, values);
}

/* The columns in use are a bitmap, which stays in cache where a table of millions would not. These two
 * functions read only `indices` and `wide_indices` of the matrix. */

INLINE void mark(Types types, const Matrix *a, int64_t entries, uint64_t *restrict used) {
    for (int64_t p = 0; p < entries; p++) {
        uint64_t column = index_at(types, a, p), bit = (uint64_t)1 << column % 64;
        if (!(used[column / 64] & bit)) used[column / 64] |= bit;
    }
}

EXPORT void la_mark_columns(const Matrix *a, int64_t entries, uint64_t *used) {
    WITH_TYPES(a, mark, entries, used);
}

INLINE void rank_typed(Types types, const Matrix *a, int64_t entries, const uint64_t *used,
                       const int32_t *before, bool wide_out, void *restrict ranks) {
    for (int64_t p = 0; p < entries; p++) {
        uint64_t column = index_at(types, a, p), lower = ((uint64_t)1 << column % 64) - 1;
        store_index(wide_out, ranks, p,
                    before[column / 64] + __builtin_popcountll(used[column / 64] & lower));
    }
}

INLINE void rank(Matrix a, int64_t entries, const uint64_t *used, const int32_t *before, bool wide_out,
                 void *ranks) {
    WITH_TYPES(&a, rank_typed, entries, used, before, wide_out, ranks);
}
DISPATCH(rank,
         (Matrix a, int64_t entries, const uint64_t *used, const int32_t *before, bool wide_out, void *ranks),
         (a, entries, used, before, wide_out, ranks));

/* Writes each entry's rank among the columns in use, and those columns. `before` is room for a number a word.
 */
EXPORT void la_rank_columns(const Matrix *a, int64_t entries, const uint64_t *used, int64_t words,
                            int32_t *before, bool wide_out, void *ranks, int64_t *columns) {
    for (int64_t word = 0, count = 0; word < words; word++) {
        before[word] = (int32_t)count;
        for (uint64_t bits = used[word]; bits; bits &= bits - 1)
            columns[count++] = 64 * word + __builtin_ctzll(bits);
    }
    CALL(rank)(*a, entries, used, before, wide_out, ranks);
}
