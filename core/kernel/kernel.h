/* What the kernel's files share. The library allocates nothing and checks nothing: native.py does both. */
#ifndef LAMBDA_ADMM_KERNEL_H
#define LAMBDA_ADMM_KERNEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define EXPORT __attribute__((visibility("default")))
#define INLINE static inline __attribute__((always_inline))

/* The C form of storage.py. A dense matrix has no indptr and no indices. */
typedef struct {
    int64_t rows, width;
    const void *values;
    const int64_t *indptr;
    const void *indices;
    bool wide_values;  /* double, or else float */
    bool wide_indices; /* int32_t, or else uint16_t */
} Matrix;

/* Loops are written once, and take the storage types as a constant that inlining folds away. */
typedef struct {
    bool wide_values, wide_indices;
} Types;

#define WITH_VALUE_TYPE(a, wide_indices, function, ...)                       \
    ((a)->wide_values ? function((Types){true, wide_indices}, a, __VA_ARGS__) \
                      : function((Types){false, wide_indices}, a, __VA_ARGS__))
#define WITH_TYPES(a, function, ...)                                     \
    ((a)->wide_indices ? WITH_VALUE_TYPE(a, true, function, __VA_ARGS__) \
                       : WITH_VALUE_TYPE(a, false, function, __VA_ARGS__))

enum { MAX_BLOCK = 256 }; /* rows that a pass handles at once */

INLINE int64_t value_size(Types types) { return types.wide_values ? sizeof(double) : sizeof(float); }
INLINE int64_t index_size(Types types) { return types.wide_indices ? sizeof(int32_t) : sizeof(uint16_t); }

INLINE double value_at(Types types, const Matrix *a, int64_t entry) {
    return types.wide_values ? ((const double *)a->values)[entry] : ((const float *)a->values)[entry];
}

INLINE int64_t index_at(Types types, const Matrix *a, int64_t entry) {
    return types.wide_indices ? ((const int32_t *)a->indices)[entry] : ((const uint16_t *)a->indices)[entry];
}

INLINE void store_index(bool wide, void *indices, int64_t entry, int64_t index) {
    if (wide) ((int32_t *)indices)[entry] = (int32_t)index;
    else ((uint16_t *)indices)[entry] = (uint16_t)index;
}

INLINE int64_t smaller(int64_t a, int64_t b) { return a < b ? a : b; }

/* With wide indices, an array by column outgrows the fast caches. Asking for the element that a later entry
 * will need lets many misses overlap. `lookahead` is how much later, for the entries before `end`. */
INLINE int64_t lookahead(const Matrix *a, int64_t end) { return smaller(96, a->indptr[a->rows] - end); }

INLINE void prefetch_columns(Types types, const Matrix *a, int64_t entry, int count, const void *array,
                             int64_t size) {
    for (int k = 0; types.wide_indices && k < count; k++)
        __builtin_prefetch((const char *)array + size * index_at(types, a, entry + k));
}

/* DISPATCH compiles an INLINE function once for each instruction set, and CALL runs the one that this
 * processor has. A table stands in for ifunc, which musl and macOS lack. */
enum { BASELINE, AVX2, AVX512 };
extern int la_instruction_set;

#if defined(__x86_64__)
#define AVX2_FEATURES "avx2,fma,popcnt"
#if defined(__clang__) && !defined(__apple_build_version__) && __clang_major__ >= 18 && __clang_major__ < 22
#define AVX512_FEATURES AVX2_FEATURES ",avx512f,avx512dq,avx512bw,avx512vl,evex512"
#else
#define AVX512_FEATURES AVX2_FEATURES ",avx512f,avx512dq,avx512bw,avx512vl"
#endif
#define DISPATCH(name, parameters, arguments)                                                         \
    static void name##_baseline parameters { name arguments; }                                        \
    __attribute__((target(AVX2_FEATURES))) static void name##_avx2 parameters { name arguments; }     \
    __attribute__((target(AVX512_FEATURES))) static void name##_avx512 parameters { name arguments; } \
    static void(*const name##_versions[]) parameters = {name##_baseline, name##_avx2, name##_avx512}
#define CALL(name) name##_versions[la_instruction_set]
#else
#define DISPATCH(name, parameters, arguments)                  \
    static void name##_baseline parameters { name arguments; } \
    static void(*const name##_versions[]) parameters = {name##_baseline}
#define CALL(name) name##_versions[BASELINE]
#endif

#endif
