// One level of a cluster tree. A node is a run of `members`, and has three centres of `length`
// floats each: those of its two children, then its own mean.
//
// Defined by the host: SAMPLES, STEPS.

#include "common.cuh"
#include "descriptors.cuh"

// One block per node: Lloyd's algorithm on an even sample, started from its two halves. Threads
// take a sample each to choose sides, then a dimension each to sum, so no atomics are needed.
extern "C" __global__ void __launch_bounds__(SAMPLES)
two_means(const float* __restrict__ data, const long long* __restrict__ bases,
          const long long* __restrict__ offsets, const float* __restrict__ scales, int length,
          const int* __restrict__ members, const long long* __restrict__ starts,
          const long long* __restrict__ sizes, float* all_centres) {
    __shared__ long long sample_bases[SAMPLES];
    __shared__ int sides[SAMPLES];

    const Descriptors descriptors{data, bases, offsets, scales, length};
    const long long size = sizes[blockIdx.x];
    if (size == 0) return;
    const int count = int(min(size, (long long)SAMPLES)), me = threadIdx.x;
    float* centres = all_centres + 3LL * length * blockIdx.x;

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
        if (step == STEPS) break;
        __syncthreads();  // The centres are written.
        if (me < count) {
            float lean = 0.0f;
            for (int k = 0; k < length; ++k) {
                const float left = centres[k], right = centres[length + k];
                const float value = descriptors.entry(data + sample_bases[me], k);
                lean += (value - 0.5f * (left + right)) * (right - left);
            }
            sides[me] = lean > 0.0f;
        }
    }
}

// One thread per member.
extern "C" __global__ void compare_with_centres(
    const float* __restrict__ data, const long long* __restrict__ bases,
    const long long* __restrict__ offsets, const float* __restrict__ scales, int length,
    const int* __restrict__ members, const int* __restrict__ nodes, long long count,
    const float* __restrict__ all_centres, float* __restrict__ margins,
    float* __restrict__ distances) {
    const long long at = global_thread();
    if (at >= count) return;
    const Descriptors descriptors{data, bases, offsets, scales, length};
    const float* pixel = descriptors.of(members[at]);
    const float* centres = all_centres + 3LL * length * nodes[at];
    float lean = 0.0f, distance = 0.0f;
    for (int k = 0; k < length; ++k) {
        const float value = descriptors.entry(pixel, k);
        const float left = centres[k], right = centres[length + k];
        const float from_mean = value - centres[2 * length + k];
        lean += (value - 0.5f * (left + right)) * (right - left);
        distance += from_mean * from_mean;
    }
    margins[at] = 2.0f * lean;
    distances[at] = distance;
}
