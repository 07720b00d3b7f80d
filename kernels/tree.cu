// One level of a cluster tree. A node is a run of `members`, and has three centres of `length`
// floats each: those of its two children, then its own mean.
//
// The host defines the constants of `_backends/tree.py`.

#include "common.cuh"
#include "descriptors.cuh"

constexpr int SAMPLES = LLOYD_SAMPLES, THREADS = 256;

// One dimension's part in half of the distance to the left centre less that to the right one.
__device__ __forceinline__ float leaning(float value, float left, float right) {
    return (value - 0.5f * (left + right)) * (right - left);
}

// One block per node: Lloyd's algorithm on an even sample, started from its two halves. Teams
// take a sample each to choose sides, then threads a dimension each to sum, without atomics.
extern "C" __global__ void __launch_bounds__(SAMPLES, 4) two_means(
    const float* __restrict__ data, const long long* __restrict__ bases,
    const long long* __restrict__ offsets, const float* __restrict__ scales, int length,
    const int* __restrict__ members, const long long* __restrict__ starts,
    const long long* __restrict__ sizes, float* all_centres) {
    __shared__ long long sample_bases[SAMPLES];
    __shared__ int sides[SAMPLES];

    const Descriptors descriptors{data, bases, offsets, scales, length};
    const long long size = sizes[blockIdx.x];
    const int count = int(min(size, (long long)SAMPLES)), me = threadIdx.x;
    float* centres = all_centres + 3LL * length * blockIdx.x;
    for (int k = me; k < 3 * length && size == 0; k += SAMPLES) centres[k] = 0.0f;
    if (size == 0) return;

    if (me < count) {
        const long long jitter = size > count ? me * 2654435761LL % size : 0;
        sample_bases[me] = bases[members[starts[blockIdx.x] + (me * size + jitter) / count]];
        sides[me] = 2 * me >= count;
    }
    for (int step = 0;; ++step) {
        __syncthreads();  // The sides are chosen.
        for (int k = me; k < length; k += SAMPLES) {
            const float origin = descriptors.entry(data + sample_bases[0], k);
            float left = 0.0f, right = 0.0f;
            int on_right = 0;
            for (int i = 0; i < count; ++i) {
                const float value = descriptors.entry(data + sample_bases[i], k) - origin;
                (sides[i] ? right : left) += value;
                on_right += sides[i];
            }
            const float mean = (left + right) / count;
            centres[k] = origin + (on_right < count ? left / (count - on_right) : mean);
            centres[length + k] = origin + (on_right > 0 ? right / on_right : mean);
            centres[2 * length + k] = origin + mean;
        }
        if (step == LLOYD_STEPS) break;
        __syncthreads();  // The centres are written.
        for (int first = me / WARP * (WARP / TEAM); first < count; first += SAMPLES / TEAM) {
            const int sample = first + me % WARP / TEAM;
            const float* pixel = data + sample_bases[min(sample, count - 1)];
            float lean = 0.0f;
            for (int k = me % TEAM; k < length; k += TEAM) {
                lean += leaning(descriptors.entry(pixel, k), centres[k], centres[length + k]);
            }
            lean = lanes_sum<TEAM>(lean);
            if (me % TEAM == 0 && sample < count) sides[sample] = lean > 0.0f;
        }
    }
}

// One block per stretch, in which a team of lanes takes a member at a time.
extern "C" __global__ void __launch_bounds__(THREADS) mark_members(
    const float* __restrict__ data, const long long* __restrict__ bases,
    const long long* __restrict__ offsets, const float* __restrict__ scales, int length,
    const int* __restrict__ members, const bool* __restrict__ at_home,
    const long long* __restrict__ stretches, const float* __restrict__ all_centres, float far,
    float near, unsigned char* __restrict__ marks, int* __restrict__ tallies) {
    __shared__ int counts[MARKS];
    const Descriptors descriptors{data, bases, offsets, scales, length};
    const long long* stretch = stretches + 3LL * blockIdx.x;
    const float* centres = all_centres + 3LL * length * stretch[2];
    const int me = threadIdx.x, lane = me % TEAM;
    if (me < MARKS) counts[me] = 0;
    __syncthreads();
    for (long long first = stretch[0] + me / WARP * (WARP / TEAM); first < stretch[1];
         first += THREADS / TEAM) {
        const long long at = first + me % WARP / TEAM;  // Spare lanes must still join the sums.
        const float* pixel = descriptors.of(members[min(at, stretch[1] - 1)]);
        float lean = 0.0f, distance = 0.0f;
#pragma unroll 2
        for (int k = lane; k < length; k += TEAM) {
            const float value = descriptors.entry(pixel, k);
            const float from_mean = value - centres[2 * length + k];
            lean += leaning(value, centres[k], centres[length + k]);
            distance += from_mean * from_mean;
        }
        lean = lanes_sum<TEAM>(lean), distance = lanes_sum<TEAM>(distance);
        if (lane != 0 || at >= stretch[1]) continue;
        const int mark = RIGHT * (lean > 0.0f) + NEAR * (2.0f * fabsf(lean) < near) +
                         FAR * (distance > far) + AT_HOME * at_home[at];
        marks[at] = (unsigned char)mark;
        atomicAdd(&counts[mark], 1);
    }
    __syncthreads();
    if (me < MARKS) tallies[(long long)blockIdx.x * MARKS + me] = counts[me];
}

// One warp per row of a `Selection`.
extern "C" __global__ void select_members(const int* __restrict__ members,
                                          const unsigned char* __restrict__ marks,
                                          const long long* __restrict__ rows, long long count,
                                          int* __restrict__ selected, bool* __restrict__ at_home) {
    if (global_thread() / WARP >= count) return;
    const long long* row = rows + global_thread() / WARP * 5;
    const int lane = threadIdx.x % WARP;
    long long filled = row[2];
    for (long long at = row[0] + lane; at - lane < row[1]; at += WARP) {
        const int mark = at < row[1] ? marks[at] : MARKS;
        const unsigned kept = __ballot_sync(WHOLE_WARP, row[3] >> mark & 1);
        const long long place = filled + __popc(kept & ((1u << lane) - 1));
        if (kept >> lane & 1) selected[place] = members[at], at_home[place] = row[4] >> mark & 1;
        filled += __popc(kept);
    }
}

// One thread per pixel, which scores a few directions for each reading of its descriptor.
extern "C" __global__ void __launch_bounds__(THREADS, 4) least_scores(
    const float* __restrict__ data, const long long* __restrict__ bases,
    const long long* __restrict__ offsets, const float* __restrict__ scales, int length,
    const double* __restrict__ origin, const double* __restrict__ directions,
    const double* __restrict__ biases, int count, long long pixels,
    long long* __restrict__ labels) {
    constexpr int AT_ONCE = 4;
    if (global_thread() >= pixels) return;
    const Descriptors descriptors{data, bases, offsets, scales, length};
    const float* pixel = descriptors.of(int(global_thread()));
    double least = 0;
    int label = 0;
    for (int first = 0; first < count; first += AT_ONCE) {
        double scores[AT_ONCE] = {};
#pragma unroll 1
        for (int k = 0; k < length; ++k) {
            const double value = descriptors.entry(pixel, k) - origin[k];
#pragma unroll
            for (int n = 0; n < AT_ONCE; ++n)
                scores[n] += value * directions[min(first + n, count - 1) * length + k];
        }
#pragma unroll
        for (int n = 0; n < AT_ONCE; ++n) {
            const double score = scores[n] + biases[min(first + n, count - 1)];
            if (first + n == 0 || score < least) least = score, label = first + n;
        }
    }
    labels[global_thread()] = label;
}
