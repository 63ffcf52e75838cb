/* Products of a few rows with one vector of doubles.
 *
 * BLAS has none that mixes precisions, and on rows of a few hundred numbers a call to it costs
 * about as much as the arithmetic. These loops take up to eight rows in one pass over the vector.
 */
#include <stddef.h>

/* A sum is vectorised only if it may be reordered. */
#if defined(__clang__)
#define REORDERED
#define REORDER _Pragma("clang fp reassociate(on) contract(fast)")
#elif defined(__GNUC__)
#define REORDERED __attribute__((optimize("O3", "fast-math")))
#define REORDER
#else
#define REORDERED
#define REORDER
#endif

/* Where the loader can choose, there is a copy for each width of vector instructions. */
#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 7 && !defined(__clang__)
#define CLONED __attribute__((target_clones("avx512f", "fma", "default")))
#else
#define CLONED
#endif

#define DOTS(K) \
    for (; count >= K; count -= K, rows += K * lead, out += K) { \
        double sums[K] = {0}; \
        for (ptrdiff_t i = 0; i < length; i++) \
            for (int j = 0; j < K; j++) sums[j] += rows[j * lead + i] * vector[i]; \
        for (int j = 0; j < K; j++) out[j] = sums[j]; \
    }

#define ADDS(T, K) \
    for (; count >= K; count -= K, rows += K * lead, factors += K) { \
        T own[K]; \
        for (int j = 0; j < K; j++) own[j] = (T) factors[j]; \
        for (ptrdiff_t i = 0; i < length; i++) { \
            T sum = 0; \
            for (int j = 0; j < K; j++) sum += rows[j * lead + i] * own[j]; \
            vector[i] += sum; \
        } \
    }

/* dots: out = rows·vector. adds: vector += rowsᵀ·factors. The rows are `lead` apart. */
#define PRODUCTS(T) \
    CLONED REORDERED static void dots_##T(const T* rows, ptrdiff_t lead, int count, ptrdiff_t length, \
                                          const double* vector, double* __restrict out) { \
        REORDER DOTS(8) DOTS(4) DOTS(2) DOTS(1) \
    } \
    CLONED REORDERED static void adds_##T(const T* rows, ptrdiff_t lead, int count, ptrdiff_t length, \
                                          const double* factors, double* __restrict vector) { \
        REORDER ADDS(T, 4) ADDS(T, 2) ADDS(T, 1) \
    }

PRODUCTS(float)
PRODUCTS(double)
