// Finds the group of each reference patch, as `_backends/patch_groups.py` defines it. The host
// defines CANDIDATES, the most that a window holds.
//
// One block per reference. All its warps measure the window, and the first then picks the least.

#include "common.cuh"

constexpr int THREADS = CANDIDATES > 2048 ? 512 : 128;
constexpr int AT_ONCE = 2;  // Candidates of a thread, which share each load of the reference.
constexpr int INFINITE_BITS = 0x7f800000;

// Distances are compared by their bits, which are in the same order.
__device__ __forceinline__ int count_below(const float* measured, int size, int limit) {
    float count = 0.0f;
    for (int n = threadIdx.x; n < size; n += WARP) count += __float_as_int(measured[n]) < limit;
    return int(lanes_sum<WARP>(count));
}

// `corners` holds the grid's places along z, then y, then x.
extern "C" __global__ void __launch_bounds__(THREADS, 1024 / THREADS)
match_patches(const float* __restrict__ planes, int channels, int depth, int height, int width,
              int side_z, int side_y, int side_x, const int* __restrict__ corners, int grid_z,
              int grid_y, int grid_x, int first_reference, int radius_z, int radius_y, int radius_x,
              float locality, int count, int* __restrict__ members, float* __restrict__ distances) {
    __shared__ float measured[CANDIDATES];
    const Shape shape{depth, height, width};
    const Point cell = Shape{grid_z, grid_y, grid_x}.point(first_reference + blockIdx.x);
    const Point own{corners[cell.z], corners[grid_z + cell.y], corners[grid_z + grid_y + cell.x]};
    const Point low{max(own.z - radius_z, 0), max(own.y - radius_y, 0), max(own.x - radius_x, 0)};
    const int rows = min(own.y + radius_y, height - side_y) - low.y + 1;
    const int columns = min(own.x + radius_x, width - side_x) - low.x + 1;
    const int size = (min(own.z + radius_z, depth - side_z) - low.z + 1) * rows * columns;
    const int reference = int(shape.index(own));
    auto candidate = [&](int n) {
        return low + Point{n / columns / rows, n / columns % rows, n % columns};
    };

    for (int first = threadIdx.x; first < size; first += AT_ONCE * THREADS) {
        int others[AT_ONCE];
        float sums[AT_ONCE] = {};
#pragma unroll
        for (int k = 0; k < AT_ONCE; ++k) {
            others[k] = int(shape.index(candidate(min(first + k * THREADS, size - 1))));
        }
        for (int layer = 0; layer < channels * side_z; ++layer) {
            const float* line = planes + shape.index({layer / side_z * depth + layer % side_z, 0, 0});
            for (int y = 0; y < side_y; ++y, line += width) {
                for (int x = 0; x < side_x; ++x) {
                    const float value = line[reference + x];
#pragma unroll
                    for (int k = 0; k < AT_ONCE; ++k) {
                        const float difference = line[others[k] + x] - value;
                        sums[k] = fmaf(difference, difference, sums[k]);
                    }
                }
            }
        }
#pragma unroll
        for (int k = 0; k < AT_ONCE; ++k) {
            if (first + k * THREADS >= size) continue;
            const Point t = candidate(first + k * THREADS) + Point{-own.z, -own.y, -own.x};
            measured[first + k * THREADS] = sums[k] / (channels * side_z * side_y * side_x) +
                                            locality * (t.z * t.z + t.y * t.y + t.x * t.x);
        }
    }
    __syncthreads();
    if (threadIdx.x >= WARP) return;

    // In the end `count` are below the limit, or else the rest tie just below the ceiling.
    int limit = 0, ceiling = INFINITE_BITS;
    while (ceiling - limit > 1) {
        const int guess = limit + (ceiling - limit) / 2, below = count_below(measured, size, guess);
        if (below <= count) limit = guess;
        if (below >= count) ceiling = guess;
    }
    const int lane = threadIdx.x;
    const long long row = (long long)blockIdx.x * count;
    int filled = 0;
    for (int tied = 0; tied <= (limit < ceiling); ++tied) {
        for (int n = lane; n - lane < size; n += WARP) {
            const int bits = n < size ? __float_as_int(measured[n]) : INFINITE_BITS;
            const bool is_chosen = tied ? bits == limit : bits < limit;
            const unsigned chosen = __ballot_sync(WHOLE_WARP, is_chosen);
            const int place = filled + __popc(chosen & ((1u << lane) - 1));
            if (is_chosen && place < count) {
                members[row + place] = int(shape.index(candidate(n)));
                distances[row + place] = measured[n];
            }
            filled += __popc(chosen);
        }
    }
    for (int place = filled + lane; place < count; place += WARP) {
        members[row + place] = reference;
        distances[row + place] = __int_as_float(INFINITE_BITS);
    }
}
