/* One pass of classical Gram-Schmidt that reads each vector from memory once. A few vectors at a time
 * give their inner products, and are then still in the cache to be added up. */

enum { CHUNKS = 4, AT_ONCE = 4 }; /* a fixed number of chunks, so that threads keep the rounding */

/* A panel holds `rows` vectors, as one tile of rows for each span of `width` entries. */
typedef struct {
    int64_t length, count, rows, width;
    const double *const *panels, *const *duals;
    double *x, *inner, *sums;
} Projection;

INLINE const double *span_of(const Projection *job, const double *const *panels, int64_t j, int64_t first) {
    return panels[j / job->rows] + job->rows * first + j % job->rows * LEAST(job->width, job->length - first);
}

static void project_chunk(const void *argument, int64_t chunk, int slot) {
    const Projection *job = argument;
    int64_t end = job->count * (chunk + 1) / CHUNKS;
    double *sum = job->sums + chunk * job->length;
    (void)slot;
    memset(sum, 0, job->length * sizeof(double));
    for (int64_t j = job->count * chunk / CHUNKS; j < end; j += AT_ONCE) {
        double inner[AT_ONCE] = {0};
        const double *v[AT_ONCE];
        for (int64_t first = 0; first < job->length; first += job->width) {
            int64_t i = 0, size = LEAST(job->width, job->length - first);
            const double *x = job->x + first;
            Doubles_float64 lanes[AT_ONCE] = {{0}};
            EACH(k, AT_ONCE) v[k] = span_of(job, job->duals, LEAST(j + k, end - 1), first);
            for (; i + DOUBLE_LANES <= size; i += DOUBLE_LANES)
                EACH(k, AT_ONCE) lanes[k] += *(const Doubles_float64 *)(v[k] + i) * *(const Doubles_float64 *)(x + i);
            for (; i < size; i++) EACH(k, AT_ONCE) inner[k] += v[k][i] * x[i];
            EACH(k, AT_ONCE) EACH(lane, DOUBLE_LANES) inner[k] += lanes[k][lane];
        }
        EACH(k, AT_ONCE) if (j + k < end) job->inner[j + k] = inner[k]; else inner[k] = 0;
        for (int64_t first = 0; first < job->length; first += job->width) {
            int64_t i = 0, size = LEAST(job->width, job->length - first);
            double *y = sum + first;
            EACH(k, AT_ONCE) v[k] = span_of(job, job->panels, LEAST(j + k, end - 1), first);
            for (; i + DOUBLE_LANES <= size; i += DOUBLE_LANES) {
                Doubles_float64 total = *(Doubles_float64 *)(y + i);
                EACH(k, AT_ONCE) total += inner[k] * *(const Doubles_float64 *)(v[k] + i);
                *(Doubles_float64 *)(y + i) = total;
            }
            for (; i < size; i++) EACH(k, AT_ONCE) y[i] += inner[k] * v[k][i];
        }
    }
}

void project_out(const Projection *job, int threads) {
    share(project_chunk, job, CHUNKS, threads);
    for (int64_t i = 0; i < job->length; i++) EACH(k, CHUNKS) job->x[i] -= job->sums[k * job->length + i];
}
