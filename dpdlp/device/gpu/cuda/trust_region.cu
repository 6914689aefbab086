// The twins of kernels/trust_region.py.

KERNEL primal_path(Count size, double step, In c, In lower, In upper, In metric, In aty, In x,
                   Out speed, Out stop) {
    EACH(i, size) {
        const double slope = aty[i] - c[i];
        const double velocity = step * metric[i] * slope;
        const double room = (slope > 0 ? upper[i] : lower[i]) - x[i];
        speed[i] = slope * velocity;
        stop[i] = velocity != 0 ? larger(room / velocity, 0.0) : 0.0;
    }
}

KERNEL dual_path(Count size, double step, In lower, In upper, In metric, In ax, In y, Out speed,
                 Out stop) {
    EACH(i, size) {
        const double nearest = clip(ax[i], lower[i], upper[i]);
        const double slope = (y[i] > 0 ? lower[i] : y[i] < 0 ? upper[i] : nearest) - ax[i];
        const double velocity = step * metric[i] * slope;
        const bool is_free = slope > 0 ? lower[i] > -INFINITE : upper[i] < INFINITE;
        speed[i] = slope * velocity;
        stop[i] = is_free || velocity == 0 ? INFINITE : larger(-y[i] / velocity, 0.0);
    }
}

KERNEL path_sums(Count size, Totals totals, double time, In speed, In stop) {
    double moving = 0, stopped_gain = 0, stopped_squared = 0;
    EACH(i, size) {
        if (stop[i] > time) {
            moving += speed[i];
        } else {
            stopped_gain += speed[i] * stop[i];
            stopped_squared += speed[i] * stop[i] * stop[i];
        }
    }
    report<3>(totals, moving, stopped_gain, stopped_squared);
}
