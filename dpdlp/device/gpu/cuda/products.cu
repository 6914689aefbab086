// Products with a CSR matrix that lists only its nonempty rows.
//
// Each thread block takes a tile of TILE consecutive entries, whatever rows they belong to, so
// the work is even however the rows' lengths vary. The tile in which a row begins writes its
// result. What later tiles add to that row waits in `carries` for `fold_carries`.

enum Mode { PRODUCT, ABSOLUTE, LARGEST, PATTERN, LOGARITHM, RECIPROCAL };

__device__ inline bool sums(Count mode) { return mode != LARGEST && mode != RECIPROCAL; }

// A longer part of a row is summed by a warp rather than by one thread.
constexpr int LONGEST_ALONE = 64;

__device__ inline double term_of(Count mode, double value, double element) {
    if (mode == PRODUCT) return value * element;
    if (mode == PATTERN) return element;
    if (mode == LOGARITHM) return log(fabs(value)) + element;
    return fabs(mode == RECIPROCAL ? element / value : value * element);
}

// Every lane of a warp must call this. Each gets the fold of its own `terms[begin:end]`.
__device__ inline double fold_spans(bool is_sum, In terms, int begin, int end) {
    const int lane = threadIdx.x % WARP;
    const bool is_long = end - begin > LONGEST_ALONE;
    double total = 0.0;
    if (!is_long) {
        for (int k = begin; k < end; ++k) total = fold(is_sum, total, terms[k]);
    }
    for (unsigned waiting = __ballot_sync(WHOLE_WARP, is_long); waiting; waiting &= waiting - 1) {
        const int owner = __ffs(waiting) - 1;
        const int first = __shfl_sync(WHOLE_WARP, begin, owner);
        const int stop = __shfl_sync(WHOLE_WARP, end, owner);
        double part = 0.0;
        for (int k = first + lane; k < stop; k += WARP) part = fold(is_sum, part, terms[k]);
        part = fold_warp(is_sum, part);
        if (lane == owner) total = part;
    }
    return total;
}

// Listed row r has the entries `starts[r]:starts[r + 1]` and goes to `out[targets[r]]`.
// `tile_rows[t]` is the listed row of tile t's first entry, and it ends with the last row.
template <typename Value, typename Element>
__device__ inline void fold_tile(Count entries, Count mode, Count overwrites, Indices tile_rows,
                                 Indices starts, Indices targets, Indices sources,
                                 const Value* values, const Element* vector, Out carries,
                                 Element* out) {
    __shared__ double terms[TILE];
    const Count origin = (Count)blockIdx.x * TILE;
    const int length = entries - origin < TILE ? (int)(entries - origin) : TILE;
    for (int k = threadIdx.x; k < length; k += THREADS) {
        terms[k] = term_of(mode, (Element)values[origin + k], vector[sources[origin + k]]);
    }
    __syncthreads();

    const bool is_sum = sums(mode);
    const int lane = threadIdx.x % WARP;
    const Count first = tile_rows[blockIdx.x], last = tile_rows[blockIdx.x + 1];
    // The loop's condition is the same for all lanes of a warp.
    for (Count row = first + threadIdx.x; row - lane <= last; row += THREADS) {
        const Count start = row <= last ? starts[row] - origin : 0;
        const Count stop = row <= last ? starts[row + 1] - origin : 0;
        const int begin = start < 0 ? 0 : (int)start, end = stop > length ? length : (int)stop;
        const double total = fold_spans(is_sum, terms, begin, end);
        if (start < 0) {
            carries[blockIdx.x] = total;
        } else if (begin < end) {
            const unsigned target = targets[row];
            out[target] = overwrites ? total : fold(is_sum, out[target], total);
        }
    }
}

KERNEL fold_tiles(Count entries, Count mode, Count overwrites, Indices tile_rows, Indices starts,
                  Indices targets, Indices sources, RealIn values, RealIn vector, Out carries,
                  RealInOut out) {
    fold_tile(entries, mode, overwrites, tile_rows, starts, targets, sources, values, vector,
              carries, out);
}

// For an epoch whose values found no room to be narrowed.
KERNEL fold_wide_tiles(Count entries, Count mode, Count overwrites, Indices tile_rows,
                       Indices starts, Indices targets, Indices sources, In values, SingleIn vector,
                       Out carries, SingleInOut out) {
    fold_tile(entries, mode, overwrites, tile_rows, starts, targets, sources, values, vector,
              carries, out);
}

// Each tile has a warp. That of a row's second tile folds in all of the row's carries.
KERNEL fold_carries(Count tiles, Count mode, Indices tile_rows, Indices starts, Indices targets,
                    In carries, RealInOut out) {
    const Count tile = ((Count)blockIdx.x * THREADS + threadIdx.x) / WARP;
    if (tile >= tiles) return;
    const Count row = tile_rows[tile];
    if ((Count)starts[row] / TILE != tile - 1) return;
    const bool is_sum = sums(mode);
    const Count last_tile = ((Count)starts[row + 1] - 1) / TILE;
    double total = 0.0;
    for (Count k = tile + threadIdx.x % WARP; k <= last_tile; k += WARP) {
        total = fold(is_sum, total, carries[k]);
    }
    total = fold_warp(is_sum, total);
    if (threadIdx.x % WARP == 0) out[targets[row]] = fold(is_sum, out[targets[row]], total);
}

KERNEL gather(Count size, Indices indices, RealIn source, RealOut out) {
    EACH(i, size) out[i] = source[indices[i]];
}

// The places that have one index form a chain. Each holds the next place, or 0 at the end, and
// FOLLOWS unless it is the first. The first one's thread folds them all, so their order is fixed.
constexpr unsigned FOLLOWS = 0x80000000u;

KERNEL scatter(Count size, Count mode, Indices indices, Indices chains, RealIn source,
               RealInOut out) {
    EACH(i, size) {
        if (chains[i] & FOLLOWS) continue;
        Real total = fold(sums(mode), out[indices[i]], source[i]);
        for (unsigned k = chains[i]; k; k = chains[k] & ~FOLLOWS) {
            total = fold(sums(mode), total, source[k]);
        }
        out[indices[i]] = total;
    }
}
