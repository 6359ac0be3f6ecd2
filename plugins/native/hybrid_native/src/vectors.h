/* Sums over long vectors, in a fixed number of spans so that threads do not change the rounding. */

enum { SPANS = 16 };
typedef struct { int64_t size; double *x; const double *y; double factor, sums[SPANS]; } Vectors;

static void span_dot(const void *argument, int64_t span, int slot) {
    Vectors *job = (Vectors *)argument;
    int64_t i = job->size * span / SPANS, end = job->size * (span + 1) / SPANS;
    const double *x = job->x, *y = job->y;
    Doubles_float64 sums[4] = {{0}};
    double sum = 0;
    (void)slot;
    for (; i + 4 * DOUBLE_LANES <= end; i += 4 * DOUBLE_LANES)
        EACH(k, 4) sums[k] += ((const Doubles_float64 *)(x + i))[k] * ((const Doubles_float64 *)(y + i))[k];
    for (; i < end; i++) sum += x[i] * y[i];
    EACH(k, DOUBLE_LANES) sum += (sums[0][k] + sums[1][k]) + (sums[2][k] + sums[3][k]);
    job->sums[span] = sum;
}

static void span_update(const void *argument, int64_t span, int slot) {
    const Vectors *job = argument;
    int64_t i = job->size * span / SPANS, end = job->size * (span + 1) / SPANS;
    double *x = job->x, factor = job->factor;
    const double *y = job->y;
    (void)slot;
    for (; i + DOUBLE_LANES <= end; i += DOUBLE_LANES)
        *(Doubles_float64 *)(x + i) = factor * *(Doubles_float64 *)(x + i) + *(const Doubles_float64 *)(y + i);
    for (; i < end; i++) x[i] = factor * x[i] + y[i];
}

double dot(int64_t size, double *x, const double *y, int threads) {
    Vectors job = {size, x, y, 0, {0}};
    double sum = 0;
    share(span_dot, &job, SPANS, threads);
    for (int span = 0; span < SPANS; span++) sum += job.sums[span];
    return sum;
}

/* x = factor x + y */
void scale_and_add(int64_t size, double *x, double factor, const double *y, int threads) {
    Vectors job = {size, x, y, factor, {0}};
    share(span_update, &job, SPANS, threads);
}
