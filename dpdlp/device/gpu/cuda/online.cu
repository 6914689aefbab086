// The twins of kernels/online.py.

KERNEL primal_feedback(Count size, Totals totals, In c, In lower, In upper, In base, In aty,
                       In new_, Out feedback) {
    double norm = 0;
    EACH(i, size) {
        const double squared = square(c[i] - aty[i]) * base[i];
        norm += squared;
        feedback[i] = lower[i] < new_[i] && new_[i] < upper[i] ? squared : 0.0;
    }
    report<1>(totals, norm);
}

KERNEL dual_feedback(Count size, Totals totals, In lower, In upper, In base, In old_ax, In ax,
                     In new_, Out feedback) {
    double norm = 0;
    EACH(i, size) {
        const double bound = pressed(new_[i], lower[i], upper[i]);
        const double weighted = new_[i] != 0 ? (bound - old_ax[i]) * base[i] : 0.0;
        norm += weighted * (bound - old_ax[i]);
        feedback[i] = weighted * (bound - ax[i]);
    }
    report<1>(totals, norm);
}

KERNEL adagrad(Count size, double rate, double norm, double least, double most, In base,
               In feedback, InOut squares, InOut metric) {
    EACH(i, size) {
        const double gradient = feedback[i] / norm;
        squares[i] += square(gradient);
        const double factor = metric[i] / base[i] + rate * gradient / (sqrt(squares[i]) + 1e-10);
        metric[i] = base[i] * clip(factor, least, most);
    }
}
