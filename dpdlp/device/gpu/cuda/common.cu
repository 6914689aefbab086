// What every kernel shares. This file is compiled first, and the others follow it as one unit.
//
// The elementwise kernels are translated from their Python. One vector may be passed in several
// places, so no pointer is `__restrict__`.
//
// A kernel that names `Real` is compiled twice, with `Double` and with `Single` in its place.

#define KERNEL extern "C" __global__ void
#define EACH(i, size)                                                   \
    for (Count i = (Count)blockIdx.x * THREADS + threadIdx.x; i < size; \
         i += (Count)gridDim.x * THREADS)

typedef long long Count;
typedef const unsigned* Indices;
typedef const double* In;
typedef double* Out;
typedef double* Totals;
typedef unsigned* NewIndices;
typedef double Double, *DoubleOut, *DoubleInOut;
typedef float Single, *SingleOut, *SingleInOut;
typedef const double* DoubleIn;
typedef const float* SingleIn;

// THREADS, the size of every thread block, and TILE come as compiler options.
constexpr int WARP = 32;
constexpr unsigned WHOLE_WARP = 0xFFFFFFFFu;

// As Python's max and min: a NaN is kept only in the first place.
template <typename T> __device__ inline T larger(T a, T b) { return b > a ? b : a; }
template <typename T> __device__ inline T smaller(T a, T b) { return b < a ? b : a; }

// Sums and maxima never use atomics, so their order, and with it their rounding, is fixed.
__device__ inline double fold(bool is_sum, double a, double b) {
    return is_sum ? a + b : larger(a, b);
}

// Every lane of a warp must call this, and each gets the result.
__device__ inline double fold_warp(bool is_sum, double value) {
    for (int gap = WARP / 2; gap > 0; gap /= 2) {
        value = fold(is_sum, value, __shfl_xor_sync(WHOLE_WARP, value, gap));
    }
    return value;
}

// Every thread must call this once, with its `Sums` sums and then its maxima. It fills its thread
// block's row of `totals`.
template <int Sums, typename... Values>
__device__ inline void report(Totals totals, Values... values) {
    constexpr int width = sizeof...(Values);
    __shared__ double of_warp[width][THREADS / WARP];
    const double mine[] = {values...};
    for (int k = 0; k < width; ++k) {
        const double total = fold_warp(k < Sums, mine[k]);
        if (threadIdx.x % WARP == 0) of_warp[k][threadIdx.x / WARP] = total;
    }
    __syncthreads();
    const int k = threadIdx.x;
    if (k < width) {
        double total = 0.0;
        for (int warp = 0; warp < THREADS / WARP; ++warp) {
            total = fold(k < Sums, total, of_warp[k][warp]);
        }
        totals[blockIdx.x * width + k] = total;
    }
}

// Folds the rows that `report` filled. Each total has a warp.
KERNEL fold_reports(Count rows, Count sums, Count width, In reports, Out totals) {
    const Count k = ((Count)blockIdx.x * THREADS + threadIdx.x) / WARP;
    if (k >= width) return;
    double total = 0.0;
    for (Count row = threadIdx.x % WARP; row < rows; row += WARP) {
        total = fold(k < sums, total, reports[row * width + k]);
    }
    total = fold_warp(k < sums, total);
    if (threadIdx.x % WARP == 0) totals[k] = total;
}
