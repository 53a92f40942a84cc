/* Run-time choice between a portable and an AVX2 build of the loops in vector_loops.h.
 * Both builds do the same operations in the same order, so they give the same bits. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

/* Some systems' headers define these. */
#undef MIN
#undef MAX

/* The most nodes of a grid line that are scanned together, and the widest vector. */
#define RUN 64
#define WIDEST 4
/* The angles that are ranked together. */
#define BATCH 32
/* Two adjacent numbers, for GATHER_PAIRS to part into two vectors. */
#define PAIR(p, step, i) ((p) + (step) * (ptrdiff_t)(i))

static const double lane[WIDEST] = {0, 1, 2, 3};

/* The counts of `rank`. Flipping an arc's sign bit gives the opposite arc. In this form, GCC
 * and Clang make vector code of the loops by themselves. */
static inline void count_arcs_portable(const int16_t *__restrict arc, size_t size,
                                       uint16_t *__restrict earlier, uint16_t *__restrict across) {
    const size_t padded = (size + 15) / 16 * 16;
    for (size_t k = 0; k < padded; k++) earlier[k] = across[k] = 0;
    for (size_t j = 0; j < size; j++) {
        const int16_t other = arc[j];
        for (size_t k = 0; k < padded; k++) {
            earlier[k] += other < arc[k];
            across[k] += other < (int16_t)(arc[k] ^ INT16_MIN);
        }
    }
}

#define NAME(name) name##_portable
#define TARGET
#define LANES 1
#define V double
#define SPLAT(x) (x)
#define LOAD(p) (*(p))
#define STORE(p, x) (*(p) = (x))
#define GATHER(p, at) ((p)[*(at)])
#define GATHER_PAIRS(p, step, at, x, y) (x = PAIR(p, step, *(at))[0], y = PAIR(p, step, *(at))[1])
#define LESS(a, b) ((a) < (b))
#define BITS(mask) (mask)
#define PICK(mask, a, b) ((mask) ? (a) : (b))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define SQRT sqrt
#define BOTH(a, b) ((a) & (b))
#define APPEND(out, ids, mask) (*(out) = *(ids), (out) += (mask))
#include "vector_loops.h"

#if defined(__x86_64__) && defined(__GNUC__)
#include <cpuid.h>
#include <immintrin.h>
#define NAME(name) name##_avx2
#define TARGET __attribute__((target("avx2")))
#define LANES 4
#define V __m256d
#define SPLAT _mm256_set1_pd
#define LOAD _mm256_loadu_pd
#define STORE _mm256_storeu_pd
#define GATHER(p, at) _mm256_set_pd((p)[(at)[3]], (p)[(at)[2]], (p)[(at)[1]], (p)[(at)[0]])
#define HALVES(a, b) _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(a)), _mm_loadu_pd(b), 1)
#define GATHER_PAIRS(p, step, at, x, y)                                        \
    do {                                                                       \
        const V even = HALVES(PAIR(p, step, (at)[0]), PAIR(p, step, (at)[2])); \
        const V odd = HALVES(PAIR(p, step, (at)[1]), PAIR(p, step, (at)[3]));  \
        x = _mm256_unpacklo_pd(even, odd), y = _mm256_unpackhi_pd(even, odd);  \
    } while (0)
#define LESS(a, b) _mm256_cmp_pd(a, b, _CMP_LT_OQ)
#define BITS _mm256_movemask_pd
#define PICK(mask, a, b) _mm256_blendv_pd(b, a, mask)
#define MIN _mm256_min_pd
#define MAX _mm256_max_pd
#define SQRT _mm256_sqrt_pd
#define BOTH _mm256_and_pd
/* For each mask: its lanes in order, and how many they are. */
static const int lanes_of[16][5] = {
    {0, 0, 0, 0, 0}, {0, 0, 0, 0, 1}, {1, 0, 0, 0, 1}, {0, 1, 0, 0, 2},
    {2, 0, 0, 0, 1}, {0, 2, 0, 0, 2}, {1, 2, 0, 0, 2}, {0, 1, 2, 0, 3},
    {3, 0, 0, 0, 1}, {0, 3, 0, 0, 2}, {1, 3, 0, 0, 2}, {0, 1, 3, 0, 3},
    {2, 3, 0, 0, 2}, {0, 2, 3, 0, 3}, {1, 2, 3, 0, 3}, {0, 1, 2, 3, 4}};
#define APPEND(out, ids, mask)                                                          \
    do {                                                                                \
        const int *lanes = lanes_of[mask];                                              \
        const __m128i order = _mm_loadu_si128((const __m128i *)lanes);                  \
        _mm_storeu_ps((float *)(out), _mm_permutevar_ps(_mm_loadu_ps((const float *)(ids)), order)); \
        (out) += lanes[4];                                                              \
    } while (0)

TARGET static inline void count_arcs_avx2(const int16_t *arc, size_t size, uint16_t *earlier,
                                          uint16_t *across) {
    for (size_t i = 0; i < size; i += BATCH) {
        __m256i own[4], count[4];
        for (int k = 0; k < 2; k++) {
            own[k] = _mm256_loadu_si256((const __m256i *)(arc + i) + k);
            own[k + 2] = _mm256_xor_si256(own[k], _mm256_set1_epi16(INT16_MIN));
            count[k] = count[k + 2] = _mm256_setzero_si256();
        }
        for (size_t j = 0; j < size; j++) {
            const __m256i other = _mm256_set1_epi16(arc[j]);
            for (int k = 0; k < 4; k++)
                count[k] = _mm256_sub_epi16(count[k], _mm256_cmpgt_epi16(own[k], other));
        }
        for (int k = 0; k < 2; k++) {
            _mm256_storeu_si256((__m256i *)(earlier + i) + k, count[k]);
            _mm256_storeu_si256((__m256i *)(across + i) + k, count[k + 2]);
        }
    }
}
#include "vector_loops.h"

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
