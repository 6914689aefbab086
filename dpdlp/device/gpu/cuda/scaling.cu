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

KERNEL travel(Count size, Totals totals, In base, In metric, In new_, In old) {
    double total = 0, count = 0, size_squared = 0;
    EACH(i, size) {
        total += fabs(new_[i] - old[i]) / sqrt(base[i]);
        count += 1;
        size_squared += new_[i] * new_[i] / metric[i];
    }
    report<3>(totals, total, count, size_squared);
}

KERNEL blend_travel(Count size, double share, double floor, double mean, In base, In new_, In old,
                    InOut usual, Out out) {
    EACH(i, size) {
        const double latest = larger(fabs(new_[i] - old[i]) / mean, floor * sqrt(base[i]));
        const double blended = usual[i] + share * (latest - usual[i]);
        usual[i] = blended;
        out[i] = blended;
    }
}

KERNEL share_steps(Count size, In usual, In sums, InOut metric) {
    EACH(i, size) metric[i] = sums[i] > 0 ? usual[i] / sums[i] : metric[i];
}
