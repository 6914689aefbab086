// The twins of kernels/scaling.py.

constexpr double LARGEST_LOGARITHM = 138.0;

KERNEL centre_logarithms(Count size, Totals totals, In counts, In logarithms, In others,
                         InOut factor, Out out) {
    double change = 0;
    EACH(i, size) {
        const double centred = -(logarithms[i] + others[i]) / larger(counts[i], 1.0);
        change = larger(change, fabs(centred - factor[i]));
        factor[i] = centred;
        out[i] = centred;
    }
    report<0>(totals, change);
}

KERNEL exponentiate(Count size, InOut factor) {
    EACH(i, size) factor[i] = exp(clip(factor[i], -LARGEST_LOGARITHM, LARGEST_LOGARITHM));
}

KERNEL equilibrate(Count size, Totals totals, In norms, InOut factor) {
    double change = 0;
    EACH(i, size) {
        double norm = factor[i] * norms[i];
        norm = norm > 0 ? norm : 1.0;
        change = larger(change, fabs(norm - 1));
        factor[i] /= sqrt(norm);
    }
    report<0>(totals, change);
}
