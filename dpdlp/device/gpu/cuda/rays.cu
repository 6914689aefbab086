// The twins of kernels/rays.py.

constexpr double ROUNDING = 1e-14;

KERNEL dual_ray(Count size, Totals totals, In lower, In upper, In metric, In head, In tail,
                Out ray) {
    double gain = 0, terms = 0, largest = 0, scaled_largest = 0;
    EACH(i, size) {
        const double value = allowed(head[i] - tail[i], lower[i], upper[i]);
        const double term = value * pressed(value, lower[i], upper[i]);
        gain += term;
        terms += fabs(term);
        largest = larger(largest, fabs(value));
        scaled_largest = larger(scaled_largest, fabs(value) / sqrt(metric[i]));
        ray[i] = value;
    }
    report<2>(totals, gain, terms, largest, scaled_largest);
}

KERNEL primal_ray(Count size, Totals totals, In c, In lower, In upper, In metric, In head, In tail,
                  Out ray) {
    double gain = 0, terms = 0, largest = 0, scaled_largest = 0;
    EACH(i, size) {
        const double value = unblocked(head[i] - tail[i], lower[i], upper[i]);
        gain -= c[i] * value;
        terms += fabs(c[i] * value);
        largest = larger(largest, fabs(value));
        scaled_largest = larger(scaled_largest, fabs(value) / sqrt(metric[i]));
        ray[i] = value;
    }
    report<2>(totals, gain, terms, largest, scaled_largest);
}

KERNEL dual_ray_violations(Count size, Totals totals, In lower, In upper, In metric, In product,
                           In reach) {
    double gain = 0, terms = 0, largest = 0, scaled_largest = 0;
    EACH(i, size) {
        const double multiplier = -product[i];
        double bound = pressed(multiplier, lower[i], upper[i]);
        gain += multiplier * bound;
        if (fabs(multiplier) <= ROUNDING * reach[i]) {
            bound = larger(fabs(finite_part(lower[i])), fabs(finite_part(upper[i])));
        }
        terms += fabs(bound) * reach[i];
        double violation = fabs(multiplier - allowed(multiplier, lower[i], upper[i]));
        violation = violation > 0 ? violation / reach[i] : 0.0;
        largest = larger(largest, violation);
        scaled_largest = larger(scaled_largest, violation * sqrt(metric[i]));
    }
    report<2>(totals, gain, terms, largest, scaled_largest);
}

KERNEL primal_ray_violations(Count size, Totals totals, In lower, In upper, In metric, In product,
                             In reach) {
    double gain = 0, terms = 0, largest = 0, scaled_largest = 0;
    EACH(i, size) {
        gain += 0.0 * product[i];
        double violation = fabs(product[i] - unblocked(product[i], lower[i], upper[i]));
        violation = violation > 0 ? violation / reach[i] : 0.0;
        largest = larger(largest, violation);
        scaled_largest = larger(scaled_largest, violation * sqrt(metric[i]));
    }
    report<2>(totals, gain, terms, largest, scaled_largest);
}

KERNEL square_root(Count size, In source, Out out) {
    EACH(i, size) out[i] = sqrt(source[i]);
}

KERNEL drop_small(Count size, double least, In metric, InOut ray) {
    EACH(i, size) ray[i] = fabs(ray[i]) < least * sqrt(metric[i]) ? 0.0 : ray[i];
}
