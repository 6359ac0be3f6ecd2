/* Fourier transforms of LANES lines at once, one in each lane of a vector, with real and imaginary
 * parts apart. The way there decimates in frequency and the way back in time, so nothing is ever
 * reordered: frequencies lie in the order of their reversed digits. The way back does not scale.
 *
 * This file is included once for each precision, with REAL, LANES and NAME defined. */

typedef REAL NAME(Vector) __attribute__((vector_size(LANES * sizeof(REAL))));
#define Vector NAME(Vector)
typedef struct { Vector re, im; } NAME(Complex);
#define Complex NAME(Complex)

INLINE Complex NAME(plus)(Complex a, Complex b) { return (Complex){a.re + b.re, a.im + b.im}; }
INLINE Complex NAME(minus)(Complex a, Complex b) { return (Complex){a.re - b.re, a.im - b.im}; }
INLINE Complex NAME(scaled)(Complex a, REAL c) { return (Complex){a.re * c, a.im * c}; }
INLINE Complex NAME(by_minus_i)(Complex a) { return (Complex){a.im, -a.re}; }
INLINE Complex NAME(times)(Complex a, const REAL *w) {
    return (Complex){a.re * w[0] - a.im * w[1], a.re * w[1] + a.im * w[0]};
}
/* Exchanging the two parts before and after a transform makes it the inverse transform. */
INLINE Complex NAME(swapped)(Complex a) { return (Complex){a.im, a.re}; }
#define plus NAME(plus)
#define minus NAME(minus)
#define scaled NAME(scaled)
#define by_minus_i NAME(by_minus_i)
#define times NAME(times)
#define swapped NAME(swapped)

INLINE void NAME(dft4)(Complex *x, Complex a, Complex b, Complex c, Complex d) {
    Complex s = plus(a, c), t = plus(b, d), u = minus(a, c), v = by_minus_i(minus(b, d));
    x[0] = plus(s, t), x[1] = plus(u, v), x[2] = minus(s, t), x[3] = minus(u, v);
}

/* The transform of `radix` values, in place. */
INLINE void NAME(dft)(Complex *x, int radix) {
    if (radix == 2) {
        Complex a = x[0], b = x[1];
        x[0] = plus(a, b), x[1] = minus(a, b);
    } else if (radix == 3) {
        Complex s = plus(x[1], x[2]), c = minus(x[0], scaled(s, 0.5));
        Complex t = scaled(by_minus_i(minus(x[1], x[2])), SIN_60);
        x[0] = plus(x[0], s), x[1] = plus(c, t), x[2] = minus(c, t);
    } else if (radix == 4) {
        NAME(dft4)(x, x[0], x[1], x[2], x[3]);
    } else if (radix == 5) {
        Complex s = plus(x[1], x[4]), t = plus(x[2], x[3]);
        Complex u = by_minus_i(minus(x[1], x[4])), v = by_minus_i(minus(x[2], x[3]));
        Complex a = plus(x[0], plus(scaled(s, COS_72), scaled(t, COS_144)));
        Complex b = plus(x[0], plus(scaled(s, COS_144), scaled(t, COS_72)));
        Complex c = plus(scaled(u, SIN_72), scaled(v, SIN_144));
        Complex d = minus(scaled(u, SIN_144), scaled(v, SIN_72));
        x[0] = plus(x[0], plus(s, t));
        x[1] = plus(a, c), x[4] = minus(a, c), x[2] = plus(b, d), x[3] = minus(b, d);
    } else if (radix == 8) {
        Complex even[4], odd[4];
        NAME(dft4)(even, x[0], x[2], x[4], x[6]);
        NAME(dft4)(odd, x[1], x[3], x[5], x[7]);
        odd[1] = scaled(plus(by_minus_i(odd[1]), odd[1]), SIN_45);
        odd[2] = by_minus_i(odd[2]);
        odd[3] = scaled(minus(by_minus_i(odd[3]), odd[3]), SIN_45);
        EACH(k, 4) x[k] = plus(even[k], odd[k]), x[k + 4] = minus(even[k], odd[k]);
    }
}

/* One stage, on a block of `radix` runs of `run` values. */
INLINE void NAME(stage)(Complex *block, int64_t run, const REAL *w, int radix, int back) {
    for (int64_t j = 0; j < run; j++, w += 2 * (radix - 1)) {
        Complex x[8];
        EACH(k, radix) x[k] = back ? swapped(block[j + k * run]) : block[j + k * run];
        if (!back) NAME(dft)(x, radix);
        EACH(k, radix - 1) x[k + 1] = times(x[k + 1], w + 2 * k);
        if (back) NAME(dft)(x, radix);
        EACH(k, radix) block[j + k * run] = back ? swapped(x[k]) : x[k];
    }
}

/* The last stage, whose runs have one value, with the product and the first stage back. */
INLINE void NAME(core)(Complex *line, int64_t count, const Vector *spectrum, int radix, int way) {
    for (int64_t j = 0; j < count; j += radix) {
        Complex x[8];
        EACH(k, radix) x[k] = line[j + k];
        if (way & THERE) NAME(dft)(x, radix);
        if (way == (THERE | BACK)) EACH(k, radix) x[k].re *= spectrum[j + k], x[k].im *= spectrum[j + k];
        if (way & BACK) {
            EACH(k, radix) x[k] = swapped(x[k]);
            NAME(dft)(x, radix);
            EACH(k, radix) x[k] = swapped(x[k]);
        }
        EACH(k, radix) line[j + k] = x[k];
    }
}

/* Transform a line of `count` values THERE or BACK; or both, with a product by `spectrum` between.
 * Depth comes first, so that the later stages work within the nearest cache. */
static void NAME(transform)(Complex *line, int64_t count, const int64_t *radices, const REAL *w,
                            const Vector *spectrum, int way) {
    int radix = radices[0];
    int64_t run = count / radix;
    if (run == 1) {
        WITH_RADIX(radix, NAME(core)(line, count, spectrum, RADIX, way));
        return;
    }
    if (way & THERE) WITH_RADIX(radix, NAME(stage)(line, run, w, RADIX, 0));
    if (run == radices[1]) {
        if (way == THERE) WITH_RADIX(run, NAME(core)(line, count, NULL, RADIX, THERE));
        else if (way == BACK) WITH_RADIX(run, NAME(core)(line, count, NULL, RADIX, BACK));
        else WITH_RADIX(run, NAME(core)(line, count, spectrum, RADIX, THERE | BACK));
    } else {
        for (int64_t first = 0; first < count; first += run)
            NAME(transform)(line + first, run, radices + 1, w + 2 * (radix - 1) * run,
                            spectrum ? spectrum + first : NULL, way);
    }
    if (way & BACK) WITH_RADIX(radix, NAME(stage)(line, run, w, RADIX, 1));
}

static void NAME(along)(const Axis *axis, Complex *line, const Vector *spectrum, int way) {
    NAME(transform)(line, axis->padded, axis->radices, axis->twiddles, spectrum, way);
}
