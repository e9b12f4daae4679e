/* What the loader asks first: which interface this is, and which instructions it will use. */
#include "kernel.h"

/* Raise it, here and in library.py, whenever an exported function changes. */
EXPORT const int la_abi = 3;

EXPORT int la_instruction_set = BASELINE;

#if defined(__x86_64__)
#include <cpuid.h>

static bool has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

__attribute__((constructor)) static void choose_instruction_set(void) {
    enum { YMM_STATE = 0x06, ZMM_STATE = 0xe6 };
    unsigned a, b, c, d, saved_state;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !has_all(c, bit_OSXSAVE | bit_AVX | bit_FMA | bit_POPCNT)) return;
    /* The operating system must also save the wide registers. */
    __asm__("xgetbv" : "=a"(saved_state), "=d"(d) : "c"(0));
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d)) return;
    if (!has_all(saved_state, YMM_STATE) || !has_all(b, bit_AVX2)) return;
    bool wide = has_all(saved_state, ZMM_STATE) &&
                has_all(b, bit_AVX512F | bit_AVX512DQ | bit_AVX512BW | bit_AVX512VL);
    la_instruction_set = wide ? AVX512 : AVX2;
}
#endif
