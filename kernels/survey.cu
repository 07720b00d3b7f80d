// The first looks at an image. The host defines the constants of `_backends/level_table.py` and
// `_backends/trial_table.py`, and COUNTS and MOST_PAIRS of `_arrays/slices.py`.

#include "common.cuh"
#include "pixels.cuh"

constexpr int THREADS = 256, DIGIT = 8, DIGITS = 1 << DIGIT;
constexpr unsigned long long SIGN = 1ULL << 63;

// Shows that compiling, launching and reading back all work.
extern "C" __global__ void probe(int* answer, int question) { *answer = question + 1; }

enum Join { SUM, LARGEST };

// Joins the values of all threads in a fixed order, and gives every thread the result.
static __device__ double block_join(double value, Join join) {
    __shared__ double values[THREADS];
    values[threadIdx.x] = value;
    for (unsigned half = THREADS / 2; half; half /= 2) {
        __syncthreads();
        if (threadIdx.x >= half) continue;
        const double other = values[threadIdx.x + half];
        values[threadIdx.x] = value = join == SUM ? value + other : fmax(value, other);
    }
    __syncthreads();
    value = values[0];
    __syncthreads();  // The next call may begin.
    return value;
}

// The value that belongs in one of the columns up to HIGHEST. Values are turned into keys that sort
// as integers, and the key is found digit by digit, by counting.
static __device__ double ranked_value(const Pixels& pixels, int channels, const Grid& grid,
                                      int column) {
    __shared__ int counts[DIGITS], chosen_digit, rank;  // The rank is among the keys that are left.
    // As a double, a narrow type has only zeros past this many bits.
    const int bits = min(8 * pixels.bytes + (pixels.kind == FLOATING ? 8 : 16), 64);
    unsigned long long prefix = 0;
#pragma unroll 1
    for (int done = 0; done < bits; done += DIGIT) {
        counts[threadIdx.x] = 0;
        __syncthreads();
#pragma unroll 1
        for (int n = threadIdx.x; n < channels * grid.points(); n += THREADS) {
            const double value = pixels.value(n % channels, grid.point(n / channels));
            const unsigned long long raw = __double_as_longlong(value);
            const unsigned long long key = (raw & SIGN ? ~raw : raw | SIGN) >> (64 - DIGIT - done);
            if (is_finite(value) && key / DIGITS == prefix) atomicAdd(&counts[key % DIGITS], 1);
        }
        __syncthreads();
        if (threadIdx.x == 0) {
            int left = done ? rank : 0, digit = 0;
            if (done == 0) {
                int all = 0;
                for (int n = 0; n < DIGITS; ++n) all += counts[n];
                const int from_end = column == LOW || column == HIGH ? all / TAIL : 0;
                left = column == MEDIAN ? all / 2 : column < MEDIAN ? from_end : all - 1 - from_end;
                if (all == 0) digit = DIGITS;
            }
#pragma unroll 1
            while (digit < DIGITS && left >= counts[digit]) left -= counts[digit++];
            chosen_digit = digit, rank = left;
        }
        __syncthreads();
        if (chosen_digit == DIGITS) return 0;
        prefix = prefix * DIGITS + chosen_digit;
    }
    const bool is_positive = prefix >> (bits - 1);
    const unsigned long long raw = (is_positive ? prefix : ~prefix) << (64 - bits);
    return __longlong_as_double(is_positive ? raw ^ SIGN : raw);
}

__device__ __forceinline__ double is_grey(const Pixels& pixels, int channels, const Grid& grid) {
    int unequal = 0;
#pragma unroll 1
    for (int n = threadIdx.x; n < (channels - 1) * grid.points(); n += THREADS) {
        const Point point = grid.point(n / (channels - 1));
        const double first = pixels.value(0, point),
                     other = pixels.value(1 + n % (channels - 1), point);
        unequal += other < first || other > first;
    }
    return block_join(unequal, SUM) == 0;
}

__device__ __forceinline__ double largest_magnitude(const Pixels& pixels, int channels, Shape shape,
                                                    int part, int parts) {
    double largest = 0;
#pragma unroll 1
    for (long long at = part * THREADS + threadIdx.x; at < shape.pixels(); at += parts * THREADS) {
        const Point pixel = shape.point(at);
#pragma unroll 1
        for (int c = 0; c < channels; ++c) {
            const double value = pixels.value(c, pixel);
            largest = fmax(largest, value == value ? fabs(value) : power_of_two(1024));
        }
    }
    return block_join(largest, LARGEST);
}

// One block for each number of the table. A `bound` other than 0 spares the look at all pixels.
extern "C" __global__ void __launch_bounds__(THREADS, 4) measure_levels(
    const Pixels* __restrict__ items, int channels, int depth, int height, int width,
    const Grid* __restrict__ grid, double bound, int columns, double* __restrict__ table) {
    const Pixels pixels = items[blockIdx.x / columns];
    const int column = blockIdx.x % columns;
    double result = bound;
    if (column <= HIGHEST) {
        result = ranked_value(pixels, channels, *grid, column);
    } else if (column == IS_GREY) {
        result = is_grey(pixels, channels, *grid);
    } else if (bound == 0) {
        result = largest_magnitude(pixels, channels, {depth, height, width}, column - MAGNITUDES,
                                   columns - MAGNITUDES);
    }
    if (threadIdx.x == 0) table[blockIdx.x] = result;
}

// The grid of some slices across one axis. It is turned so that its z is that axis.
struct Slices {
    Grid grid;
    Pixels pixels;

    // 0 where there is no value, for which `is_present` is cleared.
    __device__ double grey(int channels, int slice, int n, bool& is_present) const {
        double total = 0;
#pragma unroll 1
        for (int c = 0; c < channels; ++c) {
            total += pixels.value(c, grid.point(slice * grid.height * grid.width + n));
        }
        is_present = is_finite(total);
        return is_present ? total / channels : 0;
    }
};

// One block for each axis and pair of slices.
extern "C" __global__ void __launch_bounds__(THREADS, 4) count_marks(
    const Slices* __restrict__ axes, int channels, double* __restrict__ table) {
    constexpr int MOST_POINTS = 2048;
    __shared__ int bright[2][MOST_POINTS];
    const Slices& slices = axes[blockIdx.x / MOST_PAIRS];
    const int first = blockIdx.x % MOST_PAIRS * 2, width = slices.grid.width;
    const int points = first < slices.grid.depth ? slices.grid.height * width : 0;
#pragma unroll 1
    for (int slice = 0; slice < 2; ++slice) {
        double total = 0, present = 0;
        bool is_present;
#pragma unroll 1
        for (int n = threadIdx.x; n < points; n += THREADS) {
            total += slices.grey(channels, first + slice, n, is_present);
            present += is_present;
        }
        total = block_join(total, SUM);
        const double mean = total / block_join(present, SUM);
#pragma unroll 1
        for (int n = threadIdx.x; n < points; n += THREADS) {
            bright[slice][n] = slices.grey(channels, first + slice, n, is_present) > mean;
        }
    }
    __syncthreads();
    if (threadIdx.x >= COUNTS) return;
    int count = 0;
#pragma unroll 1
    for (int n = 0; n < points; ++n) {
        int marks = bright[0][n] | bright[1][n] << 1;
        if (n / width % 2 == 0 && n % 2 == 0) {
            const int own = bright[0][n], shifted = bright[0][n + width + 1],
                      following = bright[1][n];
            marks |= own << 2 | shifted << 3 | following << 4 | (own & shifted) << 5 |
                     (own & following) << 6;
        }
        count += marks >> threadIdx.x & 1;
    }
    table[blockIdx.x * COUNTS + threadIdx.x] = count;
}

struct Draw {
    Pixels pixels;
    Grid grid;
    Units units;
    const float* amplitudes;
};

// One thread per pixel of a sample. `samples` is (draw, version, channel, pixel).
extern "C" __global__ void draw_samples(const Draw* __restrict__ draws, int count, int channels,
                                        int pixels, const float* __restrict__ probes, float largest,
                                        float* __restrict__ samples) {
    const long long number = global_thread() / pixels, version = (long long)channels * pixels;
    if (number >= count) return;
    const Draw& draw = draws[number];
    const int at = int(global_thread() % pixels);
    const Point place = draw.grid.point(at);
    const float probe = probes[at] + probes[pixels + at];
    float* own = samples + number * VERSIONS * version + at;
#pragma unroll 1
    for (int c = 0; c < channels; ++c, own += pixels) {
        const float raw = float(draw.units.value(draw.pixels.value(c, place)));
        const bool is_present = fabsf(raw) < largest;
        const float stabilised = draw.units.transformed(c, is_present ? raw : 0.0f);
        own[RAW * version] = is_present ? raw : float(__longlong_as_double(-1));  // That is NaN.
        own[STABILISED * version] = stabilised;
        own[PROBED * version] = stabilised + draw.amplitudes[c] * probe;
    }
}

// One warp per item, run, channel and cell. The slices of a sample lie one below the other.
extern "C" __global__ void residual_statistics(
    const float* __restrict__ samples, const float* __restrict__ results,
    const float* __restrict__ probes, int items, int runs, int channels, int cells, int width,
    int cell_height, int cell_width, float* __restrict__ table) {
    const long long warp = global_thread() / WARP, run = warp / cells / channels;
    if (run >= (long long)items * runs) return;
    const int cell = int(warp % cells), channel = int(warp / cells % channels);
    const int area = cell_height * cell_width, pixels = cells * area, across = width / cell_width;
    const int corner = cell / across * cell_height * width + cell % across * cell_width;
    const long long version = (long long)channels * pixels, plane = (long long)channel * pixels;
    const float* sample = samples + run / runs * VERSIONS * version + plane;
    const float *noisy = sample + STABILISED * version, *result = results + run * 2 * version + plane;

    float mean = 0.0f, sums[TRIAL_COLUMNS] = {};
    for (int k = threadIdx.x % WARP; k < area; k += WARP)
        mean += result[corner + k / cell_width * width + k % cell_width];
    mean = lanes_sum<WARP>(mean) / area;
#pragma unroll 1
    for (int k = threadIdx.x % WARP; k < area; k += WARP) {
        const int y = k / cell_width, x = k % cell_width, at = corner + y * width + x;
        const float residual = noisy[at] - result[at], centred = result[at] - mean;
        sums[MEAN_RAW] += sample[RAW * version + at];
        sums[MEAN_RESULT] += result[at];
        sums[RESIDUAL_SQUARE] += residual * residual;
        sums[RESIDUAL_FOURTH] += residual * residual * residual * residual;
        sums[RESULT_VARIANCE] += centred * centred;
        sums[COVARIANCE] += centred * residual;
#pragma unroll
        for (int n = 0; n < 2; ++n) {
            // At the cell's edge a pixel is its own neighbour, which adds nothing.
            const int next = at + (n ? x + 1 < cell_width : (y + 1 < cell_height) * width);
            const float kept = result[next] - result[at];
            const float removed = noisy[next] - result[next] - residual;
            sums[RESIDUAL_STEPS] += removed * removed;
            sums[RESULT_STEPS] += kept * kept;
            sums[SHARED_STEPS] += removed * kept;
            sums[PASSED + n] += probes[n * pixels + at] * (result[version + at] - result[at]);
        }
    }
#pragma unroll
    for (int column = 0; column < TRIAL_COLUMNS; ++column) {
        const float total = lanes_sum<WARP>(sums[column]);
        if (threadIdx.x % WARP == 0)
            table[((run * TRIAL_COLUMNS + column) * channels + channel) * cells + cell] =
                total / area;
    }
}
