// Multiplies each pixel's channels by a square matrix.

#include "common.cuh"

// One thread per value of the result.
extern "C" __global__ void mix_channels(const float* __restrict__ planes, int channels,
                                        long long pixels, const float* __restrict__ matrix,
                                        float* __restrict__ result) {
    const long long at = global_thread();
    if (at >= channels * pixels) return;
    const float *row = matrix + at / pixels * channels, *value = planes + at % pixels;
    float total = 0.0f;
    for (int k = 0; k < channels; ++k) total = fmaf(row[k], value[k * pixels], total);
    result[at] = total;
}
