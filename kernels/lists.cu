// Each pixel has a row of `width` candidates of its own. A negative candidate is an empty place.

#include "common.cuh"
#include "descriptors.cuh"

// A team of lanes per candidate. Empty places are infinitely far.
extern "C" __global__ void list_distances(
    const float* __restrict__ data, const long long* __restrict__ bases,
    const long long* __restrict__ offsets, const float* __restrict__ scales, int length,
    const int* __restrict__ pixels, const int* __restrict__ candidates, long long count, int width,
    float* __restrict__ distances) {
    const long long wanted = global_thread() / TEAM;
    const long long at = min(wanted, count - 1);  // Spare lanes must still join the sum.
    const int lane = threadIdx.x % TEAM, candidate = candidates[at];
    float distance = __int_as_float(0x7f800000);
    if (candidate >= 0) {
        const Descriptors descriptors{data, bases, offsets, scales, length};
        const float* mine = descriptors.of(pixels[at / width]);
        const float* theirs = descriptors.of(candidate);
        distance = 0.0f;
        for (int k = lane; k < length; k += TEAM) {
            const float difference = (theirs[offsets[k]] - mine[offsets[k]]) * scales[k];
            distance += difference * difference;
        }
    }
    distance = lanes_sum<TEAM>(distance);
    if (lane == 0 && wanted < count) distances[at] = distance;
}

// One warp per pixel. `result` is (channels, rows).
extern "C" __global__ void list_average(const int* __restrict__ pixels,
                                        const int* __restrict__ candidates,
                                        const float* __restrict__ distances, long long rows,
                                        int width, const float* __restrict__ values, int channels,
                                        long long plane, float* __restrict__ result, float slope,
                                        float intercept, float least_own_weight,
                                        bool own_follows_best) {
    const long long row = global_thread() / WARP;
    if (row >= rows) return;
    const int lane = threadIdx.x % WARP;
    for (int c = 0; c < channels; ++c) {
        const float own = values[c * plane + pixels[row]];
        float difference = 0.0f, total = 0.0f, best = 0.0f;
        for (long long at = row * width + lane; at < (row + 1) * width; at += WARP) {
            if (candidates[at] < 0) continue;
            const float weight = weigh(distances[at], slope, intercept);
            difference += weight * (values[c * plane + candidates[at]] - own);
            total += weight;
            best = fmaxf(best, weight);
        }
        difference = lanes_sum<WARP>(difference);
        total = lanes_sum<WARP>(total);
        total += own_weight(lanes_max<WARP>(best), least_own_weight, own_follows_best);
        if (lane == 0) result[c * rows + row] = own + difference / total;
    }
}
