#include "common.cuh"

// One thread per element. Applies 2 * radius + 1 taps along the axis that has this length and
// stride, mirrored at its ends.
extern "C" __global__ void correlate(const float* __restrict__ source, float* __restrict__ result,
                                     long long count, int length, long long stride,
                                     const float* __restrict__ taps, int radius) {
    const long long at = global_thread();
    if (at >= count) return;
    const int position = int(at / stride % length);
    float total = 0.0f;
    for (int k = -radius; k <= radius; ++k) {
        total += taps[k + radius] * source[at + (mirror(position + k, length) - position) * stride];
    }
    result[at] = total;
}
