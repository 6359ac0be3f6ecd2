/* Products with a sparse matrix and with its transpose, from one layout.
 *
 * The columns are cut into strips, narrow enough for 16-bit indices and for the cache, and the rows
 * into bands. A piece is a run of one row's entries within one strip, and a tile holds the pieces of
 * one band and one strip. Threads share the product by bands and its transpose by strips, so no two
 * write to one place. */

typedef struct { uint32_t row, first, count; } Piece;

typedef struct {
    int64_t rows, columns, bands, strips, strip_bits, wide; /* wide: the CSR indices have 64 bits */
    const int64_t *band_rows;                               /* where each band starts, and the end */
    const void *pointers, *indices;                         /* of the CSR matrix */
    const double *data;
    int64_t *tile_pieces, *tile_entries; /* counts, and then starts, band by band */
    Piece *pieces;
    uint16_t *places;
    double *values; /* `data` itself, or a copy in the order of the tiles */
} Sparse;

typedef struct { const Sparse *matrix; const double *x; double *y; int64_t vectors; } Product;

enum { AHEAD = 8 }; /* pieces */

INLINE int64_t entry(const void *array, int64_t i, int wide) {
    return wide ? ((const int64_t *)array)[i] : ((const int32_t *)array)[i];
}

/* Count a band's pieces and entries; or, once there is room for them, store them. */
INLINE void cut(const Sparse *a, int64_t band, int wide) {
    const void *indices = a->indices;
    int bits = a->strip_bits;
    for (int64_t row = a->band_rows[band]; row < a->band_rows[band + 1]; row++) {
        int64_t end = entry(a->pointers, row + 1, wide);
        for (int64_t i = entry(a->pointers, row, wide), last; i < end; i = last) {
            int64_t strip = entry(indices, i, wide) >> bits, tile = band * a->strips + strip;
            for (last = i + 1; last < end && entry(indices, last, wide) >> bits == strip;) last++;
            int64_t piece = a->tile_pieces[tile]++;
            if (a->pieces) a->pieces[piece] = (Piece){row, i, last - i};
            else a->tile_entries[tile] += last - i;
        }
    }
}

/* Sort neighbouring pieces by their length. A loop whose length keeps changing spends more time on
 * mispredicted branches than on its sums. */
static void sort_pieces(Piece *pieces, int64_t count) {
    enum { WINDOW = 512, LONGEST = 63 };
    for (; count > 0; pieces += WINDOW, count -= WINDOW) {
        Piece sorted[WINDOW];
        int size = LEAST(count, WINDOW), starts[LONGEST + 2] = {0};
        for (int i = 0; i < size; i++) starts[LEAST(pieces[i].count, LONGEST) + 1]++;
        for (int i = 0; i < LONGEST; i++) starts[i + 1] += starts[i];
        for (int i = 0; i < size; i++) sorted[starts[LEAST(pieces[i].count, LONGEST)]++] = pieces[i];
        memcpy(pieces, sorted, size * sizeof(Piece));
    }
}

static void fill_tile(const void *job, int64_t tile, int slot) {
    const Sparse *a = job;
    Piece *p = a->pieces + (tile ? a->tile_pieces[tile - 1] : 0), *end = a->pieces + a->tile_pieces[tile];
    int64_t next = a->tile_entries[tile], mask = (1 << a->strip_bits) - 1;
    int copied = a->values != a->data;
    (void)slot;
    if (copied) sort_pieces(p, end - p);
    for (; p < end; next += p++->count) {
        int64_t source = p->first, first = copied ? next : source, count = p->count;
        if (copied && end - p > AHEAD) EACH(k, 2) {
            __builtin_prefetch(a->data + p[AHEAD].first + 8 * k);
            __builtin_prefetch((const int32_t *)a->indices + (((int64_t)p[AHEAD].first + 8 * k) << a->wide));
        }
        for (int64_t j = 0; j < count; j++) a->places[first + j] = entry(a->indices, source + j, a->wide) & mask;
        if (copied) memcpy(a->values + first, a->data + source, count * sizeof(double));
        p->first = first;
    }
}

static void cut_band(const void *job, int64_t band, int slot) {
    const Sparse *a = job;
    (void)slot;
    if (a->wide) cut(a, band, 1);
    else cut(a, band, 0);
}

/* After the second call, each tile's start has moved on to its end. */
void sparse_cut(const Sparse *a, int threads) {
    share(cut_band, a, a->bands, threads);
    if (a->pieces) share(fill_tile, a, a->bands * a->strips, threads);
}

/* One tile of y += A x, or of y += A' x, for one vector or for two that are interleaved. */
#define TILE_PRODUCT(name, Value) \
    INLINE void name(const Product *job, int64_t band, int64_t strip, int transposed) { \
        const Sparse *a = job->matrix; \
        int64_t tile = band * a->strips + strip, offset = strip << a->strip_bits; \
        const Value *x = (const Value *)job->x + (transposed ? 0 : offset); \
        Value *y = (Value *)job->y + (transposed ? offset : 0); \
        const Piece *end = a->pieces + a->tile_pieces[tile]; \
        for (const Piece *p = a->pieces + (tile ? a->tile_pieces[tile - 1] : 0); p < end; p++) { \
            const double *values = a->values + p->first; \
            const uint16_t *places = a->places + p->first; \
            int64_t j = 0, count = p->count; \
            if (transposed) { \
                Value factor = x[p->row]; \
                for (; j + 4 <= count; j += 4) EACH(k, 4) y[places[j + k]] += values[j + k] * factor; \
                for (; j < count; j++) y[places[j]] += values[j] * factor; \
            } else { \
                Value sums[4]; \
                memset(sums, 0, sizeof sums); \
                for (; j + 4 <= count; j += 4) EACH(k, 4) sums[k] += values[j + k] * x[places[j + k]]; \
                for (; j < count; j++) sums[0] += values[j] * x[places[j]]; \
                y[p->row] += (sums[0] + sums[1]) + (sums[2] + sums[3]); \
            } \
        } \
    }
typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));
TILE_PRODUCT(tile_times_one, double)
TILE_PRODUCT(tile_times_two, Pair)

static void band_times(const void *argument, int64_t band, int slot) {
    const Product *job = argument;
    const int64_t *rows = job->matrix->band_rows + band;
    (void)slot;
    memset(job->y + rows[0] * job->vectors, 0, (rows[1] - rows[0]) * job->vectors * sizeof(double));
    for (int64_t strip = 0; strip < job->matrix->strips; strip++)
        if (job->vectors == 1) tile_times_one(job, band, strip, 0);
        else tile_times_two(job, band, strip, 0);
}

static void strip_times(const void *argument, int64_t strip, int slot) {
    const Product *job = argument;
    const Sparse *a = job->matrix;
    int64_t first = strip << a->strip_bits, width = LEAST(1 << a->strip_bits, a->columns - first);
    (void)slot;
    memset(job->y + first * job->vectors, 0, width * job->vectors * sizeof(double));
    for (int64_t band = 0; band < a->bands; band++)
        if (job->vectors == 1) tile_times_one(job, band, strip, 1);
        else tile_times_two(job, band, strip, 1);
}

void sparse_times(const Sparse *a, const double *x, double *y, int vectors, int transposed, int threads) {
    Product job = {a, x, y, vectors};
    share(transposed ? strip_times : band_times, &job, transposed ? a->strips : a->bands, threads);
}
