/* For the (k + 1) x k lower bidiagonal B, and z that minimises |B z - e_1|^2 + shift |z|^2: the
 * squared misfit, and the trace of the influence matrix. Both come from recurrences of positive
 * terms, so they keep their accuracy however small the singular values are. */
void tikhonov(int64_t k, const double *alphas, const double *betas, double scale, double shift,
              double *found) {
    double least = 1, misfit = 1; /* the objective and the misfit of the trailing problem */
    for (int64_t i = k - 1; i >= 0; i--) {
        double alpha = alphas[i] / scale, beta = betas[i + 1] / scale;
        double rest = shift + beta * beta * least, total = alpha * alpha + rest, z = alpha / total;
        least = rest / total;
        misfit = least * least + z * z * beta * beta * misfit;
    }
    /* The trace is k - shift d/dshift log det(B'B + shift), and the pivots' product is that det. */
    double kept = 1, slope = 0, trace = 0;
    for (int64_t i = 0; i < k; i++) {
        double alpha = alphas[i] / scale, beta = betas[i + 1] / scale;
        double own = alpha * alpha * kept + shift, rise = alpha * alpha * slope + 1;
        double pivot = own + beta * beta;
        trace += 1 - shift * rise / pivot;
        kept = own / pivot, slope = rise * (beta / pivot) * (beta / pivot);
    }
    found[0] = misfit, found[1] = trace;
}
