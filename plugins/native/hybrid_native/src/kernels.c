/* The compiled kernels. This file is built once for each instruction set, and loaded by ctypes. */
#define _POSIX_C_SOURCE 200809L
#include <stdint.h>
#include <string.h>

#include "pool.h"

/* A vector type that is wider than the machine's own is many times slower. */
#if defined(__AVX512F__)
#define DOUBLE_LANES 8
#define FLOAT_LANES 16
#elif defined(__AVX2__)
#define DOUBLE_LANES 4
#define FLOAT_LANES 8
#else
#define DOUBLE_LANES 2
#define FLOAT_LANES 4
#endif

#define INLINE static inline __attribute__((always_inline))
#define EACH(i, count) _Pragma("GCC unroll 16") for (int i = 0; i < (count); i++)
#define LEAST(a, b) ((a) < (b) ? (a) : (b))
#define PASTE(a, b) a##b
#define JOIN(a, b) PASTE(a, b)

/* The lanes that interleave two vectors of `n` lanes, from lane `i` of each on. */
#define ZIP_2(i, n) i, i + n
#define ZIP_4(i, n) ZIP_2(i, n), ZIP_2(i + 1, n)
#define ZIP_8(i, n) ZIP_4(i, n), ZIP_4(i + 2, n)
#define ZIP_16(i, n) ZIP_8(i, n), ZIP_8(i + 4, n)

/* Run `call` with RADIX a constant, so that its loops unroll and its values stay in registers. */
#define RADIX_CASE(r, call) case r: { enum { RADIX = r }; call; } break;
#define WITH_RADIX(radix, call) do switch (radix) { \
    RADIX_CASE(1, call) RADIX_CASE(2, call) RADIX_CASE(3, call) \
    RADIX_CASE(4, call) RADIX_CASE(5, call) RADIX_CASE(8, call) } while (0)

#define SIN_45 0.70710678118654752440
#define SIN_60 0.86602540378443864676
#define SIN_72 0.95105651629515357212
#define SIN_144 0.58778525229247312917
#define COS_72 0.30901699437494742410
#define COS_144 -0.80901699437494742410

enum { THERE = 1, BACK = 2 };

/* _convolution.py has the same three structures, and says what they hold. */
typedef struct { int64_t cells, padded; const int64_t *radices; const void *twiddles; } Axis;
typedef struct { Axis first, middle, last; const void *twist; } Plan;
typedef struct {
    const Plan *plan;
    double *x;
    void *work;
    const void *spectrum;
    char *scratch;
    int64_t scratch_bytes, lines, groups;
} Job;

#define REAL double
#define LANES DOUBLE_LANES
#define NAME(name) name##_float64
#include "convolution.h"

#define REAL float
#define LANES FLOAT_LANES
#define NAME(name) name##_float32
#include "convolution.h"

#include "projection.h"
#include "radial.h"
#include "sparse.h"
#include "tikhonov.h"
#include "vectors.h"

int vector_bytes(void) { return DOUBLE_LANES * sizeof(double); }

/* The widest vectors that this processor and its operating system can use. */
int widest_vector_bytes(void) {
#if defined(__x86_64__)
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return __builtin_cpu_supports("avx512f") ? 64 : 32;
#endif
    return 16;
}
