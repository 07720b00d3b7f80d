// Filters groups of patches as `GroupModel` in `_backends/patch_groups.py` says. The host defines
// the patch's SIDE_Z, SIDE_Y and SIDE_X, and MOST_MEMBERS.
//
// One block per group. Changes are added up as integers, so their order does not matter.

#include "common.cuh"

constexpr int PIXELS = SIDE_Z * SIDE_Y * SIDE_X;
constexpr int WARPS = PIXELS > 96 ? 16 : PIXELS > 64 ? 8 : 4, THREADS = WARPS * WARP;
constexpr int PER_LANE = (PIXELS + WARP - 1) / WARP;  // Pixels of a member that a lane solves for.
constexpr int AT_ONCE = PER_LANE > 3 ? 3 : 4;         // Members that share each load of the factor.
constexpr int STAGED = 16;                            // Members in shared memory at a time.
constexpr int BAND = 8;                               // Rows of the covariance in a lane's registers.
constexpr int PITCH = PER_LANE * WARP;
constexpr float WHOLE = 16777216.0f;  // A weight of 1, or a change of one unit, as an integer.

// Rows of the lower triangle follow each other. 32 rows in a row start in 32 different banks.
__device__ __forceinline__ int triangle(int row) { return row * (row + 1) / 2; }

__device__ __forceinline__ int offset_of(int pixel, Shape shape) {
    return int(shape.index({pixel / (SIDE_Y * SIDE_X), pixel / SIDE_X % SIDE_Y, pixel % SIDE_X}));
}

__device__ __forceinline__ float mixed(float pilot, float noisy, float noisy_share) {
    return fmaf(noisy - pilot, noisy_share, pilot);
}

__device__ __forceinline__ void add_whole(long long* total, float value) {
    atomicAdd((unsigned long long*)total, (unsigned long long)__float2ll_rn(value * WHOLE));
}

// Adds the outer product of each staged row with itself.
__device__ __forceinline__ void add_gram(const float* staged, float* matrix) {
    for (int top = threadIdx.x / WARP * BAND; top < PIXELS; top += WARPS * BAND) {
        for (int column = threadIdx.x % WARP; column < top + BAND; column += WARP) {
            float sums[BAND] = {};
#pragma unroll 2
            for (int n = 0; n < STAGED; ++n) {
                const float* row = staged + n * PITCH;
#pragma unroll
                for (int r = 0; r < BAND; ++r) sums[r] = fmaf(row[top + r], row[column], sums[r]);
            }
#pragma unroll
            for (int r = 0; r < BAND; ++r) {
                if (top + r < PIXELS && column <= top + r) matrix[triangle(top + r) + column] += sums[r];
            }
        }
    }
}

// Cholesky's, with one thread per row. The diagonal stays, and its roots' inverses go beside it.
__device__ __forceinline__ void factor(float* matrix, float* inverses, float floor_share) {
    const int row = threadIdx.x;
    for (int column = 0; column < PIXELS; ++column) {
        if (row >= column && row < PIXELS) {
            const float *above = matrix + triangle(column), *own = matrix + triangle(row);
            float pivot = above[column], entry = own[column];
#pragma unroll 4
            for (int k = 0; k < column; ++k) {
                pivot = fmaf(-above[k], above[k], pivot);
                entry = fmaf(-above[k], own[k], entry);
            }
            const float inverse = rsqrtf(fmaxf(pivot, floor_share * above[column]));
            if (row == column) inverses[row] = inverse;
            else matrix[triangle(row) + column] = entry * inverse;
        }
        __syncthreads();
    }
}

// A warp holds some members, with pixel `part * WARP + lane` of each in a register.
using Held = float[PER_LANE][AT_ONCE];

// Solves with the factor, or with its transpose.
template <bool TRANSPOSED>
__device__ __forceinline__ void substitute(const float* matrix, const float* inverses, Held& held) {
    const int lane = threadIdx.x % WARP;
#pragma unroll
    for (int turn = 0; turn < PER_LANE; ++turn) {
        const int part = TRANSPOSED ? PER_LANE - 1 - turn : turn;
        const int lanes = min(PIXELS - part * WARP, WARP);
#pragma unroll 1
        for (int step = 0; step < lanes; ++step) {
            const int owner = TRANSPOSED ? lanes - 1 - step : step, done = part * WARP + owner;
            float solved[AT_ONCE];
#pragma unroll
            for (int m = 0; m < AT_ONCE; ++m) {
                solved[m] = __shfl_sync(WHOLE_WARP, held[part][m], owner) * inverses[done];
                if (lane == owner) held[part][m] = solved[m];
            }
#pragma unroll
            for (int other = TRANSPOSED ? 0 : part; other < (TRANSPOSED ? part + 1 : PER_LANE); ++other) {
                const int pixel = other * WARP + lane;
                if (TRANSPOSED ? pixel >= done : pixel <= done || pixel >= PIXELS) continue;
                const float entry = matrix[TRANSPOSED ? triangle(done) + pixel : triangle(pixel) + done];
#pragma unroll
                for (int m = 0; m < AT_ONCE; ++m) held[other][m] = fmaf(-entry, solved[m], held[other][m]);
            }
        }
    }
}

// One part of the product of the noise's covariance with what is held.
__device__ __forceinline__ void times_noise(const float* noise, const Held& held, int pixel,
                                            float (&product)[AT_ONCE]) {
#pragma unroll
    for (int part = 0; part < PER_LANE; ++part) {
#pragma unroll 1
        for (int owner = 0; owner < min(PIXELS - part * WARP, WARP); ++owner) {
            const float entry = noise[(part * WARP + owner) * PIXELS + min(pixel, PIXELS - 1)];
#pragma unroll
            for (int m = 0; m < AT_ONCE; ++m) {
                product[m] = fmaf(entry, __shfl_sync(WHOLE_WARP, held[part][m], owner), product[m]);
            }
        }
    }
}

// Only the `kept` pixels from `first_kept` on are put back. `totals` has that many for each
// channel, in units of 1 / `per_unit`, and then for the weights.
extern "C" __global__ void __launch_bounds__(THREADS, 1024 / THREADS)
filter_groups(const float* __restrict__ pilot, const float* __restrict__ noisy, int channels,
              int depth, int height, int width, const int* __restrict__ members,
              const float* __restrict__ distances, int count, const float* __restrict__ noise,
              bool is_white, float for_covariance, float for_mean, float ramp, float ridge,
              float per_unit, int first_kept, int kept, long long* totals) {
    __shared__ float matrix[PIXELS * (PIXELS + 1) / 2], inverses[PIXELS], mean[PIXELS];
    __shared__ float staged[STAGED * PITCH], weights[MOST_MEMBERS];
    const Shape shape{depth, height, width};
    const int thread = threadIdx.x, lane = thread % WARP;
    members += (long long)blockIdx.x * count;
    distances += (long long)blockIdx.x * count;

    float largest = 0.0f, total = 0.0f, closest = 0.0f;
    for (int n = lane; n < count; n += WARP) {
        if (distances[n] < 3e38f) largest = fmaxf(largest, distances[n]);
        if (distances[n] == 0.0f) closest = n;
    }
    largest = lanes_max<WARP>(largest) + 1e-30f;
    const int anchor = members[int(lanes_max<WARP>(closest))];
    for (int n = lane; n < count; n += WARP) {
        const float weight = fminf(fmaxf((largest - distances[n]) / (ramp * largest), 0.0f), 1.0f);
        if (thread < WARP) weights[n] = weight;
        total += weight;
    }
    const float share = 1.0f / fmaxf(lanes_sum<WARP>(total), 1e-30f);

    for (int channel = 0; channel < channels; ++channel) {
        __syncthreads();
        const int offset = offset_of(min(thread, PIXELS - 1), shape);
        float centre = 0.0f;
        if (thread < PIXELS) {
            // Sums of differences from one member are exact where all are equal.
            const float base = noisy[anchor + offset];
            float of_pilot = 0.0f, of_noisy = 0.0f;
            for (int n = 0; n < count; ++n) {
                of_pilot = fmaf(weights[n], pilot[members[n] + offset] - base, of_pilot);
                of_noisy = fmaf(weights[n], noisy[members[n] + offset] - base, of_noisy);
            }
            centre = fmaf(share, mixed(of_pilot, of_noisy, for_covariance), base);
            mean[thread] = fmaf(share, mixed(of_pilot, of_noisy, for_mean), base);
        }
        for (int n = thread; n < triangle(PIXELS); n += THREADS) matrix[n] = 0.0f;
        for (int first = 0; first < count; first += STAGED) {
            for (int n = first; n < first + STAGED && thread < PITCH; ++n) {
                float value = 0.0f;
                if (n < count && thread < PIXELS) {
                    const int at = members[n] + offset;
                    value = mixed(pilot[at], noisy[at], for_covariance) - centre;
                    value *= sqrtf(share * weights[n]);
                }
                staged[(n - first) * PITCH + thread] = value;
            }
            __syncthreads();
            add_gram(staged, matrix);
            __syncthreads();
        }
        for (int row = thread / WARP; row < PIXELS; row += WARPS) {
            for (int column = lane; column <= row; column += WARP) {
                float& entry = matrix[triangle(row) + column];
                entry = entry * (row == column ? 1.0f + ridge : 1.0f) + noise[row * PIXELS + column];
            }
        }
        __syncthreads();
        factor(matrix, inverses, ridge / 2);

        for (int first = thread / WARP * AT_ONCE; first < count; first += WARPS * AT_ONCE) {
            Held held;
#pragma unroll
            for (int part = 0; part < PER_LANE; ++part) {
                const int pixel = min(part * WARP + lane, PIXELS - 1);
#pragma unroll
                for (int m = 0; m < AT_ONCE; ++m) {
                    const int n = min(first + m, count - 1);
                    held[part][m] = (noisy[members[n] + offset_of(pixel, shape)] - mean[pixel]) * weights[n];
                }
            }
            substitute<false>(matrix, inverses, held);
            substitute<true>(matrix, inverses, held);
#pragma unroll
            for (int part = 0; part < PER_LANE; ++part) {
                const int pixel = part * WARP + lane;
                float change[AT_ONCE];
#pragma unroll
                for (int m = 0; m < AT_ONCE; ++m) change[m] = is_white ? noise[0] * held[part][m] : 0.0f;
                if (!is_white) times_noise(noise, held, pixel, change);
#pragma unroll
                for (int m = 0; m < AT_ONCE; ++m) {
                    if (pixel >= PIXELS || first + m >= count) continue;
                    const int at = members[first + m] - first_kept + offset_of(pixel, shape);
                    if (at < 0 || at >= kept) continue;
                    add_whole(totals + (long long)channel * kept + at, change[m] * per_unit);
                    if (channel == 0) add_whole(totals + (long long)channels * kept + at, weights[first + m]);
                }
            }
        }
        pilot += shape.pixels();
        noisy += shape.pixels();
        noise += PIXELS * PIXELS;
    }
}

// One thread per kept pixel.
extern "C" __global__ void apply_changes(const float* __restrict__ noisy, int channels,
                                         long long pixels, int first_kept, int kept,
                                         const long long* __restrict__ totals, float per_unit,
                                         float* __restrict__ result) {
    const long long at = global_thread();
    if (at >= kept) return;
    const float weight = fmaxf(float(totals[(long long)channels * kept + at]), 1.0f);
    for (long long channel = 0; channel < channels; ++channel) {
        const float change = float(totals[channel * kept + at]) / weight / per_unit;
        result[channel * kept + at] = noisy[channel * pixels + first_kept + at] - change;
    }
}
