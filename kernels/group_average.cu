// Averages up to SIDE pixels over candidates that they share. One block per group.
//
// It is tiled like a matrix product: SIDE pixels meet SIDE candidates, DEPTH dimensions at a time,
// and each thread keeps a SHARE x SHARE square of distances in registers. Differences are taken
// directly, since |a|² + |b|² - 2ab would cancel on bright data.
//
// Defined by the host: SIDE, VALUE_CHANNELS.

#include "common.cuh"
#include "descriptors.cuh"

constexpr int THREADS_ACROSS = 16;
constexpr int SHARE = SIDE / THREADS_ACROSS;
constexpr int DEPTH = 32;

using Slab = float[DEPTH][SIDE + 1];  // The extra column spreads a warp's writes over the banks.

// A warp takes one pixel, and its lanes the dimensions, which lie mostly side by side in memory.
__device__ __forceinline__ void block_stage(Slab& slab, const Descriptors& descriptors,
                                            const int* pixels, int count, int first_dimension) {
    const int thread = threadIdx.y * THREADS_ACROSS + threadIdx.x;
    const int k = thread % DEPTH;
    if (first_dimension + k >= descriptors.length) return;
    for (int i = thread / DEPTH; i < SIDE; i += THREADS_ACROSS * THREADS_ACROSS / DEPTH) {
        slab[k][i] =
            i < count ? descriptors.entry(descriptors.of(pixels[i]), first_dimension + k) : 0.0f;
    }
}

// As in `interface.py`.
struct Neighbourhood {
    int height, width, radius_z, radius_y, radius_x, halo;

    __device__ bool hold(int pixel, int other) const {
        if (abs(other - pixel) > halo) return false;
        const int row = pixel / width, other_row = other / width;
        return abs(other % width - pixel % width) <= radius_x &&
               abs(other_row % height - row % height) <= radius_y &&
               abs(other_row / height - row / height) <= radius_z;
    }
};

// From sm_120 on, the compiler spills unless it is told that two blocks at once are enough.
#if __CUDA_ARCH__ >= 1200
constexpr int RESIDENT_BLOCKS = 2;
#else
constexpr int RESIDENT_BLOCKS = 0;  // The compiler chooses.
#endif

// Blocks are (THREADS_ACROSS, THREADS_ACROSS): candidates along x, pixels along y. A row of `spans`
// is the start and stop of a group's pixels, then those of its candidates. `totals` may be null.
extern "C" __global__ void __launch_bounds__(THREADS_ACROSS * THREADS_ACROSS, RESIDENT_BLOCKS)
group_average(const float* __restrict__ data, const long long* __restrict__ bases,
              const long long* __restrict__ offsets, const float* __restrict__ scales, int length,
              const int* __restrict__ all_pixels, const int* __restrict__ candidates,
              const long long* __restrict__ spans, const float* __restrict__ values,
              float* __restrict__ result, long long plane, float slope, float intercept,
              float least_own_weight, bool own_follows_best, float* __restrict__ totals,
              const Neighbourhood* skipped) {
    __shared__ Slab pixel_slab, candidate_slab;

    const Descriptors descriptors{data, bases, offsets, scales, length};
    const long long* span = spans + 4LL * blockIdx.x;
    const int* pixels = all_pixels + span[0];
    const int pixel_count = int(span[1] - span[0]);

    int own[SHARE];
    float own_values[SHARE][VALUE_CHANNELS], differences[SHARE][VALUE_CHANNELS] = {};
    float weight_sums[SHARE] = {}, best_weights[SHARE] = {};
#pragma unroll
    for (int i = 0; i < SHARE; ++i) {
        own[i] = pixels[min(int(threadIdx.y) * SHARE + i, pixel_count - 1)];
#pragma unroll
        for (int c = 0; c < VALUE_CHANNELS; ++c) own_values[i][c] = values[c * plane + own[i]];
    }

    for (long long first = span[2]; first < span[3]; first += SIDE) {
        const int count = int(min(span[3] - first, (long long)SIDE));
        unsigned left_out = 0;  // A bit for each pair, found while registers are still free.
#pragma unroll 1
        for (int pair = 0; pair < SHARE * SHARE; ++pair) {
            const int mine = min(int(threadIdx.y) * SHARE + pair / SHARE, pixel_count - 1);
            const int place = min(pair % SHARE * THREADS_ACROSS + int(threadIdx.x), count - 1);
            left_out |= unsigned(skipped->hold(pixels[mine], candidates[first + place])) << pair;
        }
        float distances[SHARE][SHARE] = {};
        for (int dimension = 0; dimension < length; dimension += DEPTH) {
            __syncthreads();  // The slabs are free.
            block_stage(pixel_slab, descriptors, pixels, pixel_count, dimension);
            block_stage(candidate_slab, descriptors, candidates + first, count, dimension);
            __syncthreads();  // The slabs are full.
            if (int(threadIdx.y) * SHARE >= pixel_count) continue;
            for (int k = 0; k < min(DEPTH, length - dimension); ++k) {
                float mine[SHARE];
#pragma unroll
                for (int i = 0; i < SHARE; ++i) mine[i] = pixel_slab[k][threadIdx.y * SHARE + i];
#pragma unroll
                for (int j = 0; j < SHARE; ++j) {
                    const float theirs = candidate_slab[k][j * THREADS_ACROSS + threadIdx.x];
#pragma unroll
                    for (int i = 0; i < SHARE; ++i) {
                        distances[i][j] += (theirs - mine[i]) * (theirs - mine[i]);
                    }
                }
            }
        }
#pragma unroll
        for (int j = 0; j < SHARE; ++j) {
            const int place = j * THREADS_ACROSS + threadIdx.x;
            if (place >= count) continue;
            const int candidate = candidates[first + place];
#pragma unroll
            for (int i = 0; i < SHARE; ++i) {
                float weight = weigh(distances[i][j], slope, intercept);
                if (left_out >> (i * SHARE + j) & 1) weight = 0.0f;
                weight_sums[i] += weight;
                best_weights[i] = fmaxf(best_weights[i], weight);
#pragma unroll
                for (int c = 0; c < VALUE_CHANNELS; ++c) {
                    differences[i][c] += weight * (values[c * plane + candidate] - own_values[i][c]);
                }
            }
        }
    }

#pragma unroll
    for (int i = 0; i < SHARE; ++i) {
        const float best = lanes_max<THREADS_ACROSS>(best_weights[i]);
        const float sum = lanes_sum<THREADS_ACROSS>(weight_sums[i]);
        const float total = sum + own_weight(best, least_own_weight, own_follows_best);
        const bool writes = threadIdx.x == 0 && int(threadIdx.y) * SHARE + i < pixel_count;
        if (writes && totals) {
            totals[own[i]] = sum;
            totals[plane + own[i]] = best;
        }
#pragma unroll
        for (int c = 0; c < VALUE_CHANNELS; ++c) {
            const float difference = lanes_sum<THREADS_ACROSS>(differences[i][c]);
            if (writes) result[c * plane + own[i]] = own_values[i][c] + difference / total;
        }
    }
}
