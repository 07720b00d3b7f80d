// Finds each pixel's nearest candidates in its group, by measuring them all. One launch takes all
// the groups.
//
// A block takes up to WARPS pixels of one group, a warp each, and they share the staged candidates.
// A warp keeps the nearest so far in its registers, sorted along its lanes and then its SLOTS.
//
// Defined by the host: SLOTS, BLOCKS (that should fit a multiprocessor).

#include "common.cuh"
#include "descriptors.cuh"

constexpr int WARPS = 8, THREADS = WARPS * WARP;
constexpr int ENTRIES = 8;  // Of each candidate, that are staged at a time.
constexpr int INFINITE_BITS = 0x7f800000;

struct Neighbours {
    float distances[SLOTS];
    int places[SLOTS];  // In the group's candidates.

    // All that are further move up by one, and the last drops out.
    __device__ void insert(float distance, int place) {
        const int lane = threadIdx.x, before = (lane + WARP - 1) % WARP;
        float carried_distance = -1.0f;
        int carried_place = 0;
#pragma unroll
        for (int slot = 0; slot < SLOTS; ++slot) {
            const float turned_distance = __shfl_sync(WHOLE_WARP, distances[slot], before);
            const int turned_place = __shfl_sync(WHOLE_WARP, places[slot], before);
            const float previous = lane ? turned_distance : carried_distance;
            if (distances[slot] > distance) {
                distances[slot] = fmaxf(previous, distance);
                places[slot] = previous <= distance ? place : lane ? turned_place : carried_place;
            }
            carried_distance = turned_distance, carried_place = turned_place;
        }
    }

    __device__ float furthest() const {
        return __shfl_sync(WHOLE_WARP, distances[SLOTS - 1], WARP - 1);
    }
};

// Blocks are (WARP, WARPS) threads. Each has a row of `spans`, as in `Groups`.
extern "C" __global__ void __launch_bounds__(THREADS, BLOCKS) nearest(
    const float* __restrict__ data, const long long* __restrict__ bases,
    const long long* __restrict__ offsets, const float* __restrict__ scales, int length,
    const int* __restrict__ pixels, const int* __restrict__ candidates,
    const long long* __restrict__ spans, int count, int* __restrict__ result) {
    __shared__ float staged[ENTRIES][THREADS];
    __shared__ int staged_pixels[THREADS];
    const Descriptors descriptors{data, bases, offsets, scales, length};
    const long long* span = spans + 4LL * blockIdx.x;
    const int lane = threadIdx.x, thread = threadIdx.y * WARP + lane, size = int(span[3] - span[2]);
    const long long row = span[0] + threadIdx.y;
    const bool is_busy = row < span[1];  // The others still help to stage.
    const int pixel = pixels[is_busy ? row : span[0]];
    const float* own = descriptors.of(pixel);
    candidates += span[2];

    Neighbours found;
#pragma unroll
    for (int slot = 0; slot < SLOTS; ++slot) {
        found.distances[slot] = __int_as_float(INFINITE_BITS), found.places[slot] = -1;
    }
#pragma unroll 1
    for (int first = 0; first < size; first += THREADS) {
        const int candidate = candidates[min(first + thread, size - 1)];
        const float* theirs = descriptors.of(candidate);
        float sums[WARPS] = {};
#pragma unroll 1
        for (int done = 0; done < length; done += ENTRIES) {
            const int entries = min(ENTRIES, length - done);
            __syncthreads();  // The stage is free.
            staged_pixels[thread] = first + thread < size ? candidate : -1;
            for (int k = 0; k < entries; ++k)
                staged[k][thread] = descriptors.entry(theirs, done + k);
            __syncthreads();  // The stage is full.
#pragma unroll 1
            for (int k = 0; k < entries && is_busy; ++k) {
                const float value = descriptors.entry(own, done + k);
#pragma unroll
                for (int n = 0; n < WARPS; ++n) {
                    const float difference = staged[k][n * WARP + lane] - value;
                    sums[n] += difference * difference;
                }
            }
        }
#pragma unroll 1
        for (int n = 0; n < WARPS && first + n * WARP < size && is_busy; ++n) {
            const int other = staged_pixels[n * WARP + lane];
            const bool is_nearer = sums[0] < found.furthest() && other >= 0 && other != pixel;
            for (unsigned left = __ballot_sync(WHOLE_WARP, is_nearer); left; left &= left - 1) {
                const int source = __popc(~left & (left - 1));
                found.insert(__shfl_sync(WHOLE_WARP, sums[0], source), first + n * WARP + source);
            }
#pragma unroll
            for (int k = 1; k < WARPS; ++k)
                sums[k - 1] = sums[k];  // So that they stay in registers.
        }
    }
#pragma unroll
    for (int slot = 0; slot < SLOTS; ++slot) {
        const int column = slot * WARP + lane, place = found.places[slot];
        if (is_busy && column < count)
            result[row * count + column] = place < 0 ? -1 : candidates[place];
    }
}
