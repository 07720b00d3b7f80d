// One level of a cluster tree. A node is a run of `members`, and has three centres of `length`
// floats each: those of its two children, then its own mean.
//
// Defined by the host: SAMPLES, STEPS.

#include "common.cuh"
#include "descriptors.cuh"

// One dimension's part in half of the distance to the left centre less that to the right one.
__device__ __forceinline__ float leaning(float value, float left, float right) {
    return (value - 0.5f * (left + right)) * (right - left);
}

// One block per node: Lloyd's algorithm on an even sample, started from its two halves. Teams
// take a sample each to choose sides, then threads a dimension each to sum, without atomics.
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

// A team of lanes per member.
extern "C" __global__ void compare_with_centres(
    const float* __restrict__ data, const long long* __restrict__ bases,
    const long long* __restrict__ offsets, const float* __restrict__ scales, int length,
    const int* __restrict__ members, const int* __restrict__ nodes, long long count,
    const float* __restrict__ all_centres, float* __restrict__ margins,
    float* __restrict__ distances) {
    const long long wanted = global_thread() / TEAM;
    const long long at = min(wanted, count - 1);  // Spare lanes must still join the sums.
    const int lane = threadIdx.x % TEAM;
    const Descriptors descriptors{data, bases, offsets, scales, length};
    const float* pixel = descriptors.of(members[at]);
    const float* centres = all_centres + 3LL * length * nodes[at];
    float lean = 0.0f, distance = 0.0f;
    for (int k = lane; k < length; k += TEAM) {
        const float value = descriptors.entry(pixel, k);
        const float from_mean = value - centres[2 * length + k];
        lean += leaning(value, centres[k], centres[length + k]);
        distance += from_mean * from_mean;
    }
    lean = lanes_sum<TEAM>(lean);
    distance = lanes_sum<TEAM>(distance);
    if (lane != 0 || wanted >= count) return;
    margins[at] = 2.0f * lean;
    distances[at] = distance;
}
