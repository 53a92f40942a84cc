/* Run-time choice between a portable and an AVX2 build of the loops in vector_loops.h.
 * Both builds do the same operations in the same order, so they give the same bits. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

/* The nodes of a grid line that are scanned together. */
#define RUN 64

#define NAME(name) name##_portable
#define TARGET
#include "vector_loops.h"
#undef NAME
#undef TARGET

#if defined(__x86_64__) && defined(__GNUC__)
#include <cpuid.h>
#define NAME(name) name##_avx2
#define TARGET __attribute__((target("avx2")))
#include "vector_loops.h"
#undef NAME
#undef TARGET

/* Asked of the processor directly: __builtin_cpu_supports needs a runtime library that not
 * every toolchain links. WIDESTENCIL_PORTABLE=1 is for measuring the gain. */
static int has_avx2(void) {
    unsigned a, b, c, d;
    const char *portable = getenv("WIDESTENCIL_PORTABLE");
    if (portable && portable[0] == '1') return 0;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_OSXSAVE) || !(c & bit_AVX)) return 0;
    __asm__("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    if ((a & 6) != 6) return 0; /* the system does not save the wide registers */
    return __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & bit_AVX2);
}
#define CHOOSE(name) (has_avx2() ? name##_avx2 : name##_portable)
#else
#define CHOOSE(name) name##_portable
#endif
