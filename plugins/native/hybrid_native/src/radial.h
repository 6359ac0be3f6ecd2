/* Sums of kernels that depend on a distance, from tables, and the factors of small covariances. */
#include <math.h>

enum { MOST_AXES = 4 };

/* _radial.py has the same structure, and says what it holds. */
typedef struct {
    double variance, first, step, metric[MOST_AXES * MOST_AXES];
    int64_t count;
    const double *pieces, *slopes;
} Radial;

/* Add one term to a row of `count` values. Its derivatives go to the rows that lie `stride` apart
 * from `more` on. The logarithms have a loop of their own, so that their calls overlap. */
INLINE void radial_row(const Radial *term, int axes, const double *x, const double *y,
                       int64_t count, double *row, double *more, int64_t stride) {
    enum { RUN = 64 };
    double squares[RUN], places[RUN], scale = 0.5 / term->step, start = term->first / term->step;
    for (int64_t first = 0; first < count; first += RUN) {
        int size = LEAST(RUN, count - first);
        for (int j = 0; j < size; j++) {
            double square = 0;
            EACH(a, axes) {
                double u = 0;
                EACH(b, axes) u += term->metric[a * axes + b] * (x[b] - y[(first + j) * axes + b]);
                square += u * u;
            }
            squares[j] = square > 1e-300 ? square : 1e-300;
        }
        for (int j = 0; j < size; j++) places[j] = log(squares[j]) * scale - start;
        for (int j = 0; j < size; j++) {
            double t = places[j] > 0 ? LEAST(places[j], term->count - 1) : 0;
            int64_t piece = (int64_t)t, at = first + j;
            const double *p = term->pieces + 4 * piece;
            t -= piece;
            double value = term->variance * (p[0] + t * (p[1] + t * (p[2] + t * p[3])));
            row[at] += value;
            if (!more) continue;
            const double *s = term->slopes + piece, *other = y + at * axes;
            double rate = (p[1] + t * (2 * p[2] + 3 * t * p[3])) * 2 * scale * term->variance / squares[j];
            double *out = more + at;
            out[0] = value, out[stride] = term->variance * (s[0] + t * (s[1] - s[0])), out += stride;
            EACH(a, axes) EACH(b, a + 1) *(out += stride) = rate * (x[a] - other[a]) * (x[b] - other[b]);
        }
    }
}

/* `out` has the shape (groups, layers, rows, columns). Without `y`, each matrix is that of its `x`
 * with itself, of which one triangle is evaluated. */
void radial(const Radial *terms, int count, int axes, int64_t groups, int64_t layers, int64_t rows,
            int64_t columns, const double *x, const double *y, double *out) {
    int64_t size = rows * columns, each = (layers - 1) / count;
    for (int64_t g = 0; g < groups; g++, x += rows * axes, out += layers * size) {
        const double *others = y ? y + g * columns * axes : x;
        for (int64_t i = 0; i < rows; i++) {
            int64_t width = y ? columns : i + 1;
            double *row = out + i * columns;
            memset(row, 0, width * sizeof(double));
            for (int k = 0; k < count; k++) {
                double *more = each ? row + (1 + k * each) * size : NULL;
                WITH_RADIX(axes, if (RADIX <= MOST_AXES)
                    radial_row(terms + k, RADIX, x + i * axes, others, width, row, more, size));
            }
        }
        for (double *m = out; !y && m < out + layers * size; m += size)
            for (int64_t i = 0; i < rows; i++)
                for (int64_t j = 0; j < i; j++) m[j * rows + i] = m[i * rows + j];
    }
}

/* Replace each matrix by the inverse of its lower Cholesky factor, a row at a time, and return
 * whether all were positive definite. With W for the rows so far and k for the next column, that
 * row is (-(W k)' W, 1) over the root of its pivot. `work` has room for two rows. */
int inverse_factors(int64_t groups, int64_t n, double *restrict m, double *restrict work) {
    for (int64_t g = 0; g < groups; g++, m += n * n)
        for (int64_t i = 0; i < n; i++) {
            double *row = m + i * n, *restrict z = work, *restrict next = work + n, pivot = row[i];
            /* The upper triangle holds W' meanwhile, so that both sums run along rows. */
            memset(work, 0, 2 * n * sizeof(double));
            for (int64_t b = 0; b < i; b++)
                for (int64_t a = b; a < i; a++) z[a] += m[b * n + a] * row[b];
            for (int64_t a = 0; a < i; a++) {
                pivot -= z[a] * z[a];
                for (int64_t b = 0; b <= a; b++) next[b] -= z[a] * m[a * n + b];
            }
            if (!(pivot > 0)) return 0;
            double scale = 1 / sqrt(pivot);
            next[i] = 1;
            for (int64_t b = 0; b <= i; b++) m[b * n + i] = row[b] = scale * next[b];
            for (int64_t a = 0; i == n - 1 && a < n; a++)
                memset(m + a * n + a + 1, 0, (n - a - 1) * sizeof(double));
        }
    return 1;
}
