/* The three passes of a convolution that never transforms mere padding.
 *
 * The first transforms lines along the last axis, LANES at a time, into the work array. That holds
 * the frequencies in groups of LANES, and for each group every line in turn. The second takes a
 * group through the other axes, multiplies and takes it back. The third undoes the first.
 *
 * This file is included once for each precision, with REAL, LANES and NAME defined. */
#include "fft.h"

typedef double NAME(Doubles) __attribute__((vector_size(LANES * sizeof(double)), aligned(8), may_alias));

#if defined(__clang__) || __GNUC__ >= 12
#define ZIP(a, b, first) __builtin_shufflevector(a, b, JOIN(ZIP_, LANES)(first, LANES))
#else
#define ZIP(a, b, first) __builtin_shuffle(a, b, (__typeof__(a < b)){JOIN(ZIP_, LANES)(first, LANES)})
#endif

INLINE void NAME(transpose)(Vector *v) {
    EACH(round, __builtin_ctz(LANES)) {
        Vector zipped[LANES];
        EACH(i, LANES / 2) {
            zipped[2 * i] = ZIP(v[i], v[i + LANES / 2], 0);
            zipped[2 * i + 1] = ZIP(v[i], v[i + LANES / 2], LANES / 2);
        }
        EACH(i, LANES) v[i] = zipped[i];
    }
}

/* Read a tile of at most LANES lines and columns, with 0 beyond. v[j] gets column j. */
INLINE void NAME(read)(Vector *v, const double *x, int64_t stride, int64_t lines, int64_t columns) {
    if (lines == LANES && columns == LANES) {
        EACH(i, LANES) v[i] = __builtin_convertvector(*(const NAME(Doubles) *)(x + i * stride), Vector);
    } else {
        REAL tile[LANES][LANES] = {{0}};
        for (int i = 0; i < lines; i++)
            for (int j = 0; j < columns; j++) tile[i][j] = x[i * stride + j];
        EACH(i, LANES) memcpy(&v[i], tile[i], sizeof(Vector));
    }
    NAME(transpose)(v);
}

INLINE void NAME(write)(Vector *v, double *x, int64_t stride, int64_t lines, int64_t columns) {
    NAME(transpose)(v);
    if (lines == LANES && columns == LANES) {
        EACH(i, LANES) *(NAME(Doubles) *)(x + i * stride) = __builtin_convertvector(v[i], NAME(Doubles));
    } else {
        REAL tile[LANES][LANES];
        EACH(i, LANES) memcpy(tile[i], &v[i], sizeof(Vector));
        for (int i = 0; i < lines; i++)
            for (int j = 0; j < columns; j++) x[i * stride + j] = tile[i][j];
    }
}

/* A real line is folded: its low half is the real part, its high half the imaginary part, and the
 * sum is twisted. Its transform then has half the length, and still turns convolution to product. */
static void NAME(first_pass)(const void *argument, int64_t task, int slot) {
    const Job *job = argument;
    const Axis *axis = &job->plan->last;
    const REAL *twist = job->plan->twist;
    int64_t half = axis->padded, first = task * LANES, lines = LEAST(LANES, job->lines - first);
    const double *x = job->x + first * axis->cells;
    Complex *line = (Complex *)(job->scratch + slot * job->scratch_bytes);
    for (int64_t j = 0; j < half; j += LANES) {
        int64_t columns = LEAST(LANES, half - j), high = LEAST(columns, axis->cells - half - j);
        Vector re[LANES], im[LANES] = {{0}};
        if (j >= axis->cells) {
            memset(line + j, 0, LANES * sizeof(Complex));
            continue;
        }
        NAME(read)(re, x + j, axis->cells, lines, LEAST(columns, axis->cells - j));
        if (high > 0) NAME(read)(im, x + half + j, axis->cells, lines, high);
        EACH(i, LANES) line[j + i] = times((Complex){re[i], im[i]}, twist + 2 * (j + i));
    }
    NAME(along)(axis, line, NULL, THERE);
    for (int64_t j = 0; j < half; j += LANES) {
        Complex *work = (Complex *)job->work + j / LANES * job->lines + first;
        Vector re[LANES], im[LANES];
        EACH(i, LANES) re[i] = line[j + i].re, im[i] = line[j + i].im;
        NAME(transpose)(re), NAME(transpose)(im);
        EACH(i, LANES) if (i < lines) work[i] = (Complex){re[i], im[i]};
    }
}

static void NAME(third_pass)(const void *argument, int64_t task, int slot) {
    const Job *job = argument;
    const Axis *axis = &job->plan->last;
    const REAL *twist = job->plan->twist;
    int64_t half = axis->padded, first = task * LANES, lines = LEAST(LANES, job->lines - first);
    double *x = job->x + first * axis->cells;
    Complex *line = (Complex *)(job->scratch + slot * job->scratch_bytes);
    for (int64_t j = 0; j < half; j += LANES) {
        const Complex *work = (Complex *)job->work + j / LANES * job->lines + first;
        Vector re[LANES], im[LANES];
        EACH(i, LANES) re[i] = work[LEAST(i, lines - 1)].re, im[i] = work[LEAST(i, lines - 1)].im;
        NAME(transpose)(re), NAME(transpose)(im);
        EACH(i, LANES) line[j + i] = (Complex){re[i], im[i]};
    }
    NAME(along)(axis, line, NULL, BACK);
    for (int64_t j = 0; j < LEAST(half, axis->cells); j += LANES) {
        int64_t columns = LEAST(LANES, half - j), high = LEAST(columns, axis->cells - half - j);
        Vector re[LANES], im[LANES];
        EACH(i, LANES) {
            Complex z = times(swapped(line[j + i]), twist + 2 * (j + i));
            re[i] = z.im, im[i] = z.re;
        }
        NAME(write)(re, x + j, axis->cells, lines, LEAST(columns, axis->cells - j));
        if (high > 0) NAME(write)(im, x + half + j, axis->cells, lines, high);
    }
}

/* Convolve the values that lie `stride` apart, by way of `line`. */
static void NAME(convolve)(const Axis *axis, Complex *values, int64_t stride, Complex *line,
                           const Vector *spectrum) {
    for (int64_t i = 0; i < axis->cells; i++) line[i] = values[i * stride];
    memset(line + axis->cells, 0, (axis->padded - axis->cells) * sizeof(Complex));
    NAME(along)(axis, line, spectrum, THERE | BACK);
    for (int64_t i = 0; i < axis->cells; i++) values[i * stride] = line[i];
}

static void NAME(second_pass)(const void *argument, int64_t group, int slot) {
    const Job *job = argument;
    const Axis *first = &job->plan->first, *middle = &job->plan->middle;
    const Vector *spectrum = (const Vector *)job->spectrum + group * first->padded * middle->padded;
    Complex *work = (Complex *)job->work + group * job->lines;
    Complex *line = (Complex *)(job->scratch + slot * job->scratch_bytes);
    if (middle->padded == 1) {
        NAME(convolve)(first, work, 1, line, spectrum);
        return;
    }
    /* One spare value in each row keeps a column from falling into a single set of the cache. */
    int64_t stride = middle->padded + 1, used = middle->cells * sizeof(Complex);
    Complex *plane = line + first->padded;
    for (int64_t i = 0; i < first->cells; i++) {
        memcpy(plane + i * stride, work + i * middle->cells, used);
        memset(plane + i * stride + middle->cells, 0, middle->padded * sizeof(Complex) - used);
        NAME(along)(middle, plane + i * stride, NULL, THERE);
    }
    for (int64_t j = 0; j < middle->padded; j++)
        NAME(convolve)(first, plane + j, stride, line, spectrum + j * first->padded);
    for (int64_t i = 0; i < first->cells; i++) {
        NAME(along)(middle, plane + i * stride, NULL, BACK);
        memcpy(work + i * middle->cells, plane + i * stride, used);
    }
}

/* Run the passes whose bits are set. */
void NAME(convolution)(const Job *job, int passes, int threads) {
    int64_t tasks = (job->lines + LANES - 1) / LANES;
    if (passes & 1) share(NAME(first_pass), job, tasks, threads);
    if (passes & 2) share(NAME(second_pass), job, job->groups, threads);
    if (passes & 4) share(NAME(third_pass), job, tasks, threads);
}

#undef Vector
#undef Complex
#undef REAL
#undef LANES
#undef NAME
