// The twins of kernels/errors.py.

KERNEL magnitudes(Count size, Totals totals, In metric, In first, In second) {
    double squared = 0, scaled_squared = 0, logarithms = 0, nonzeros = 0;
    EACH(i, size) {
        const double magnitude = larger(fabs(finite_part(first[i])), fabs(finite_part(second[i])));
        if (magnitude > 0) {
            squared += square(magnitude);
            scaled_squared += square(magnitude) * metric[i];
            logarithms += log(magnitude);
            nonzeros += 1;
        }
    }
    report<4>(totals, squared, scaled_squared, logarithms, nonzeros);
}

KERNEL row_errors(Count size, Totals totals, In lower, In upper, In metric, In ax, In y) {
    double dual_objective = 0, squared = 0, scaled_squared = 0, largest = 0;
    EACH(i, size) {
        const double violation = ax[i] - clip(ax[i], lower[i], upper[i]);
        dual_objective += y[i] * pressed(y[i], lower[i], upper[i]);
        squared += square(violation);
        scaled_squared += square(violation) * metric[i];
        largest = larger(largest, fabs(violation));
    }
    report<3>(totals, dual_objective, squared, scaled_squared, largest);
}

KERNEL column_errors(Count size, Totals totals, In c, In lower, In upper, In metric, In aty, In x) {
    double objective = 0, dual_objective = 0, squared = 0, scaled_squared = 0, outside = 0;
    double largest = 0;
    EACH(i, size) {
        const double reduced_cost = c[i] - aty[i];
        const double violation = reduced_cost - allowed(reduced_cost, lower[i], upper[i]);
        const double excess = x[i] - clip(x[i], lower[i], upper[i]);
        objective += c[i] * x[i];
        dual_objective += reduced_cost * pressed(reduced_cost, lower[i], upper[i]);
        squared += square(violation);
        scaled_squared += square(violation) * metric[i];
        outside += square(excess);
        largest = larger(largest, fabs(excess));
    }
    report<5>(totals, objective, dual_objective, squared, scaled_squared, outside, largest);
}

KERNEL worst_row(Count size, Totals totals, double floor, In lower, In upper, In ax, In terms) {
    double largest = 0;
    EACH(i, size) {
        const double nearest = clip(ax[i], lower[i], upper[i]);
        largest = larger(largest, fabs(ax[i] - nearest) / (floor + fabs(nearest) + terms[i]));
    }
    report<0>(totals, largest);
}

KERNEL worst_column(Count size, Totals totals, double floor, In c, In lower, In upper, In aty,
                    In terms) {
    double largest = 0;
    EACH(i, size) {
        const double reduced_cost = c[i] - aty[i];
        const double violation = reduced_cost - allowed(reduced_cost, lower[i], upper[i]);
        largest = larger(largest, fabs(violation) / (floor + fabs(c[i]) + terms[i]));
    }
    report<0>(totals, largest);
}
