// The twins of kernels/steps.py.

KERNEL primal_step(Count size, double step, double extrapolation, In c, In lower, In upper,
                   In metric, In aty, In x, Out new_, Out x_in, Out saved_aty) {
    EACH(i, size) {
        const double old = x[i], pull = aty[i];
        const double moved = clip(old - step * metric[i] * (c[i] - pull), lower[i], upper[i]);
        new_[i] = moved;
        x_in[i] = moved + extrapolation * (moved - old);
        saved_aty[i] = pull;
    }
}

KERNEL dual_step(Count size, Totals totals, double step, In lower, In upper, In metric, In ax, In y,
                 Out new_, Out y_in) {
    double squared = 0;
    EACH(i, size) {
        const double moved = ascend(y[i], step * metric[i], ax[i], lower[i], upper[i]);
        squared += square(moved - y[i]) / metric[i];
        new_[i] = moved;
        y_in[i] = moved;
    }
    report<1>(totals, squared);
}

KERNEL movement(Count size, Totals totals, In metric, In old, In new_, In old_pull, In new_pull) {
    double squared = 0, interaction = 0;
    EACH(i, size) {
        const double change = new_[i] - old[i];
        squared += square(change) / metric[i];
        interaction += change * (new_pull[i] - old_pull[i]);
    }
    report<2>(totals, squared, interaction);
}

KERNEL halpern_blend(Count size, double inner, double reflection, In anchor, In new_, InOut point) {
    const double share = 1 / (inner + 2);
    EACH(i, size) {
        const double reflected = new_[i] + reflection * (new_[i] - point[i]);
        point[i] = reflected + share * (anchor[i] - reflected);
    }
}

KERNEL halpern_primal(Count size, double inner, double step, double reflection, In c, In lower,
                      In upper, In metric, In anchor, InOut x, In aty, Out x_in) {
    const double share = 1 / (inner + 2);
    EACH(i, size) {
        const double old = x[i];
        const double moved = clip(old - step * metric[i] * (c[i] - aty[i]), lower[i], upper[i]);
        const double reflected = moved + reflection * (moved - old);
        x[i] = reflected + share * (anchor[i] - reflected);
        x_in[i] = moved + (moved - old);
    }
}

KERNEL halpern_dual(Count size, double inner, double step, double reflection, In lower, In upper,
                    In metric, In anchor, InOut y, In ax, Out y_in) {
    const double share = 1 / (inner + 2);
    EACH(i, size) {
        const double moved = ascend(y[i], step * metric[i], ax[i], lower[i], upper[i]);
        const double reflected = moved + reflection * (moved - y[i]);
        const double blended = reflected + share * (anchor[i] - reflected);
        y[i] = blended;
        y_in[i] = blended;
    }
}

KERNEL averaged_primal(Count size, double inner, double step, double reflection, In c, In lower,
                       In upper, In metric, InOut average, InOut x, In aty, Out x_in) {
    const double share = 1 / (inner + 1);
    EACH(i, size) {
        const double old = x[i];
        const double moved = clip(old - step * metric[i] * (c[i] - aty[i]), lower[i], upper[i]);
        average[i] += share * (moved - average[i]);
        x[i] = moved + reflection * (moved - old);
        x_in[i] = moved + (moved - old);
    }
}

KERNEL averaged_dual(Count size, double inner, double step, double reflection, In lower, In upper,
                     In metric, InOut average, InOut y, In ax, Out y_in) {
    const double share = 1 / (inner + 1);
    EACH(i, size) {
        const double moved = ascend(y[i], step * metric[i], ax[i], lower[i], upper[i]);
        average[i] += share * (moved - average[i]);
        const double reflected = moved + reflection * (moved - y[i]);
        y[i] = reflected;
        y_in[i] = reflected;
    }
}
